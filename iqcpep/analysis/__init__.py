"""The questions: finite bounds, rates, margins, noise gains, comparisons and sweeps."""
