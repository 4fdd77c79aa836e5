"""What several formats are built from: histograms, ROOT files, formulas and RooFit's model."""
