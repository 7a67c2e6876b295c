"""Grounded input: stretches that carry no signal."""
