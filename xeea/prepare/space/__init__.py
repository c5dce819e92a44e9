"""Regions, and other grids."""
