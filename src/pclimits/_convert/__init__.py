"""ROOT histograms and trees, HistFactory XML and HS3, turned into pyhf workspaces."""
