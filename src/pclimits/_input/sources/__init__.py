"""Paths, archives, HEPData and objects in memory, to named documents. No format is known here."""
