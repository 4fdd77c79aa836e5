"""Several sources as one workspace."""
