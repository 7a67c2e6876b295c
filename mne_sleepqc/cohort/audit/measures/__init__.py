"""What is measured on the samples of one night, as a few numbers for each channel."""
