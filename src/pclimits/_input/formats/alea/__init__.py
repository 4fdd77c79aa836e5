"""The models of alea, in which dark-matter experiments release their likelihoods."""
