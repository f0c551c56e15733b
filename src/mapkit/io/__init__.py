"""Reading logs, and reading and writing model files."""
