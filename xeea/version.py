"""The release, and the layout of the Datasets that it stores."""

__version__ = "0.1.0"

FORMAT_VERSION = 1
