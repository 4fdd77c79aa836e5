"""Counting and TH1 datacards of CMS Combine: text to a `Card`, and a `Card` to a workspace."""
