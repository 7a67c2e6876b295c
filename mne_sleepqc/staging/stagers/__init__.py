"""A module per staging method, behind one interface."""
