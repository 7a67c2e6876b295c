"""Surfaces to draw on, so that each figure is written once.

Users get matplotlib axes. A page gets SVG that is written directly, because it holds some fifty
panels, and matplotlib takes longer over them than the check takes over the night.
"""
