"""Numerical methods for Markov chains: arrays in, arrays out."""
