"""From files and daily data to yearly extremes on one grid."""
