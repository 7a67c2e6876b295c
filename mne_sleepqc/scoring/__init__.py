"""Hypnograms as data, their statistics and their files."""
