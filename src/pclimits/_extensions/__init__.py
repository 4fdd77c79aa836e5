"""What a workspace can state beyond pyhf's JSON, and the pyhf model that computes it."""
