"""Errors, argument checks, exact numbers, tables and file writing: nothing here knows the model."""
