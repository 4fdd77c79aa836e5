"""The regions, signals and patches of a source, and the workspace that each signal makes."""
