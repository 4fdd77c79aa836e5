"""HistFactory XML, read as ROOT reads it."""
