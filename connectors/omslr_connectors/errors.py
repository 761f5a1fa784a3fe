"""Errors that are the user's to fix."""


class UsageError(ValueError):
    """Bad input, a bad option or an impossible request. Its text names the cause and the fix."""
