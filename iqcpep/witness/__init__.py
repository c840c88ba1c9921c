"""Functions, operators and runs that attain a bound."""
