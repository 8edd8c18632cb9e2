"""Which files the user means, what their names say, and which reader opens each."""
