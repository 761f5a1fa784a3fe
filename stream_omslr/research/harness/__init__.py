"""What a replay is checked against: batch OMSLR, the penalised twin, and the journal's own events."""
