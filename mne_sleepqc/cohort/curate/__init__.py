"""Curate a BIDS dataset: check and stage each night, and write a derivative."""
