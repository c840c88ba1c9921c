"""Readers and writers of system files, MATLAB files and CSV."""
