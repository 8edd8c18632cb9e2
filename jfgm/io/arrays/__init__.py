"""From an array to recordings: tell its axes apart, and cut it into samples."""
