"""The release, and the layout of the Datasets that it stores."""

__version__ = "0.2.0"

FORMAT_VERSION = 2
