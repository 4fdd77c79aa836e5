"""Reading ROOT files with uproot."""
