"""A ROOT file that holds a RooWorkspace."""
