"""Runs over whole datasets."""
