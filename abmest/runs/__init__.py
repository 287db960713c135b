"""Making and keeping runs: the table, the simulator, its workers and the checkpoint."""
