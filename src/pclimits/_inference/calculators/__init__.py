"""The calculators. Each tests a value of mu and sets limits, by formulae or by toys."""
