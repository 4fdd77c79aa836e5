"""A document to pyhf's JSON. Each folder but `shared` is one format, listed in `table.py`."""
