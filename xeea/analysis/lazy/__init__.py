"""Functions of NumPy arrays, mapped over tiles of cells."""
