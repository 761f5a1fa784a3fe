"""The dynamic programme: no I/O and no clock."""
