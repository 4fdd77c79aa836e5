"""Files to a checked `pyhf.Workspace`: sources, then formats, then the catalogue, then checks."""
