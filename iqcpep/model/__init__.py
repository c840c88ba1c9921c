"""Systems, oracle classes, criteria, and the symbolic run that joins them."""
