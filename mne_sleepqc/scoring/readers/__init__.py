"""A reader per scoring format."""
