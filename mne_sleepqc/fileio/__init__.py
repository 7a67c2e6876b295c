"""Paths, atomic writes, delimited text and escaping."""
