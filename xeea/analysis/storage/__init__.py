"""The format of fits and results, and their files."""
