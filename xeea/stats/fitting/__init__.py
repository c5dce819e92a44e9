"""One source at a time: its fit, its bootstrap and its checks."""
