"""Work units, executors, statistics and result files."""
