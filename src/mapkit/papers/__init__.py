"""The worked examples of each paper, for the chapters to call. Not part of the public API."""
