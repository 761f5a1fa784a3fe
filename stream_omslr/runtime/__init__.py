"""Running the engine on ticks: the monitor, the journal, the replay harness and batches of files."""
