"""What is kept on disk: files that an interruption leaves whole, and compiled programs."""
