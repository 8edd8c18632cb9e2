"""From objects to recordings: a user's lists, frames and Epochs, or a file's named variables."""
