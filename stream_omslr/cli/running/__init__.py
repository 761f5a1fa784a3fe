"""Putting a live run, a worker or a collector together from its options."""
