"""Conditions: from a user's text to its value on every point."""
