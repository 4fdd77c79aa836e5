"""Drawing results with matplotlib. Nothing here fits a model."""
