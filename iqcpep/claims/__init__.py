"""What is claimed of a system: its optimum, its run on symbols, and the criteria on that run."""
