"""The experiments of the OMSLR paper, redone."""
