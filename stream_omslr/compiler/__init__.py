"""Turning kernels into machine code, keeping it, and calling it."""
