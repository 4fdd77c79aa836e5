"""The public functions: they check, choose an engine, call inference and build results."""
