"""Hidden signals: unobserved curves that many nodes share."""
