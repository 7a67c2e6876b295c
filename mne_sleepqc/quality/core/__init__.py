"""Histograms, windows and intervals: what every detector works on."""
