"""Paper trading: strategies, the broker and the ledger. No I/O, no clock, and never a real order."""
