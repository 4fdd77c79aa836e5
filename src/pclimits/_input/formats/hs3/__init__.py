"""HS3 JSON of HistFactory models."""
