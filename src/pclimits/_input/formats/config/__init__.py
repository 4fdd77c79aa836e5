"""Workspaces built from histograms and events, as a config describes them."""
