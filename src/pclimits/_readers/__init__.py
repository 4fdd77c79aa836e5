"""Files to a checked `pyhf.Workspace`. No statistics."""
