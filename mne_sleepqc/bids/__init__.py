"""Results as BIDS files."""
