"""Fits to the moments or the tail of one interval, and the Markov MECO built on them."""
