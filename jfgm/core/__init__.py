"""What every stage shares: errors, checks, memory, devices, files, one PCA and one refit."""
