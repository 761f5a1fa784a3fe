"""Work on files and journals: replay and its harness, backtests, sweeps and workers."""
