"""N steps: the bracket, its worst case, and potentials."""
