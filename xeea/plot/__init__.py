"""Figures, one kind a file. Each computes only what it draws."""
