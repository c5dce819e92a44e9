"""Arrays in, arrays out: the statistics, with no xarray or Dask."""
