"""Find, load and identify a detector's code; and the scaffold of a new one."""
