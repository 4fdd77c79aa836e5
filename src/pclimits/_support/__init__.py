"""The few helpers that several layers need. None knows of models or results."""
