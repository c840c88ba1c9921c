"""What a claim says, in words and formulas."""
