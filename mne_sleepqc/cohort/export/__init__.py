"""From a folder of recordings and scorings to a raw BIDS dataset that names nobody."""
