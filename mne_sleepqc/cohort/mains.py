"""Moved to quality/mains.py."""

from ..quality.mains import mains_frequency

__all__ = ["mains_frequency"]
