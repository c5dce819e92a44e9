"""The variables of fits and results, and their labels."""
