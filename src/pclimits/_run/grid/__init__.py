"""The same computation on every signal of a source."""
