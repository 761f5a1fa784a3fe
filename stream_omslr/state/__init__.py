"""A state folder: the journal, its checkpoints and its older formats."""
