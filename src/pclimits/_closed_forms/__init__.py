"""What `pclimits.gaussian` and `pclimits.poisson` are made of."""
