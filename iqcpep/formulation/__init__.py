"""From a symbolic run to a scaled program: its basis, its rows and their sizes."""
