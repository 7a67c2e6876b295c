"""Features of epochs: arrays in, arrays out."""
