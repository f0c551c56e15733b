"""The search behind `fit.auto`."""
