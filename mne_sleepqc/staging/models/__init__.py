"""Emission and transition models, and their stored parameters."""
