"""A result as a file: the archive, the exports and the report."""
