"""From a user's arguments to a claim: which optimum to measure from. Nothing here is trusted."""
