"""Time-invariant loops with one channel, frequency by frequency: the best multiplier and what opposes it."""
