"""Running a computation: on one model or a grid, here or on a cluster, with toy files."""
