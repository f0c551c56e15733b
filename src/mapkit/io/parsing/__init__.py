"""The steps from a file to one column of values. `read_trace` is their only caller."""
