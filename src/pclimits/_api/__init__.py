"""The public functions: their signatures, their documentation and their warnings."""
