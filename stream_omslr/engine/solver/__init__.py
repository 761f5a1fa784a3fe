"""Segmenting a series that is all there."""
