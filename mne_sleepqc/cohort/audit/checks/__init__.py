"""From the summaries of the nights to findings. No check reads a sample."""
