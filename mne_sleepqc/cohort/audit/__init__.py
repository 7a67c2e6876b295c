"""Find what is wrong across a cohort: measure each night, then compare the summaries."""
