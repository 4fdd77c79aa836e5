"""Simplified likelihoods: yields with a covariance matrix, from JSON, tables or histograms."""
