"""Series from text files."""
