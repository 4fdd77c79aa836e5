"""Results to files, figures and reports. Nothing here computes a statistic."""
