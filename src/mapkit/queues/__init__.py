"""Solved queues, their departure processes, and simulation."""
