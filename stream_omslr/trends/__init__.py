"""Choosing k, the noise model and the alert rules: no I/O and no clock."""
