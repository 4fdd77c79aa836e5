"""What is wrong or risky in a workspace or a model. Nothing here reads or parses a file."""
