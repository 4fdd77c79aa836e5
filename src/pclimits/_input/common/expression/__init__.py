"""Formulas in the syntax of ROOT: parsed into a tree and interpreted, never run as code."""
