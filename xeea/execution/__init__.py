"""Where files are, and running Dask graphs with progress and with their warnings."""
