"""Semidefinite programs in structured form, and their solvers. Nothing here knows a method."""
