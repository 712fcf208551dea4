"""Tasks in supervised processes, here or on a cluster. Nothing here knows what a task computes."""
