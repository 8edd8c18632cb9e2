"""One small reader a file format."""
