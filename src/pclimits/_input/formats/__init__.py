"""A document to pyhf's JSON. Each folder is one format, and has one line in `table.py`."""
