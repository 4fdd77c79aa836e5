"""The likelihood of a `pyhf.Model` behind one small protocol, and its two engines."""
