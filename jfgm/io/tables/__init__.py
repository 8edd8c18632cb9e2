"""From rows of cells to recordings: find the table, tell its columns apart, and cut it up."""
