"""The nodes' covariance by frequency, and the white noise in it."""
