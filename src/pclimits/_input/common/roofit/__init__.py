"""A HistFactory model as RooFit holds it, and its translation to pyhf JSON."""
