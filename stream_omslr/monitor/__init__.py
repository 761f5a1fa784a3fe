"""From ticks to points to events, for many symbols. No I/O and no clock."""
