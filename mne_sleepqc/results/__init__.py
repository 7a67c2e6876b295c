"""The public result classes, whose methods call the figures and the BIDS writers."""
