"""The linear algebra of one interior-point step."""
