"""Power-constrained and CLs limits on HistFactory models."""
