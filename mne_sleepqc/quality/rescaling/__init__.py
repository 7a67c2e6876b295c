"""Rescaling artifacts: combs in the histogram, and when they occur."""
