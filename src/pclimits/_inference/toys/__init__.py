"""p-values, limits and the power from toys."""
