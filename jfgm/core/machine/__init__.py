"""What the work runs on: its memory, cores and devices, and how programs are compiled for it."""
