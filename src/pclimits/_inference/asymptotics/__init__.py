"""The asymptotic formulae, and the limits that they give for any batch of data sets."""
