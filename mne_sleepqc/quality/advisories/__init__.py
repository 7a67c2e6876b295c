"""Advice on how a recording was made."""
