"""From fitted sources and a question to the rows of a result."""
