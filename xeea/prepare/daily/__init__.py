"""Daily and sub-daily data to one value a year."""
