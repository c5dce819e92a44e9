"""How climate data say what they are: dimensions, years, units, fill values and grids."""
