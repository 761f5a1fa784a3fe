"""A live run and its notifications."""
