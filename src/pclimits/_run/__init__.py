"""Where work runs and is kept: executors, toy files and checkpoints."""
