"""What each subject says of each pair, and the tests of that against a variable."""
