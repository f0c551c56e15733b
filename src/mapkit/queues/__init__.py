"""Solved queues and their departure processes."""
