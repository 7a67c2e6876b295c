"""Overflow: saturation limits, plateaus and wrap-around."""
