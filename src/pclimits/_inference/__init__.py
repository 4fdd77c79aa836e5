"""Test statistics, calculators, power and coverage. Sees only the `Profiler` protocol."""
