"""Errors and findings, which every layer reports with."""
