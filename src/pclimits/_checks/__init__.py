"""What is wrong or risky in a workspace or a model."""
