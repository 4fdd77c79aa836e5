"""The last step of `convert`: from a workspace with extensions to the nearest plain pyhf JSON."""
