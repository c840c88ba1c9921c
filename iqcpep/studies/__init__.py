"""Many questions at once: comparisons and sweeps."""
