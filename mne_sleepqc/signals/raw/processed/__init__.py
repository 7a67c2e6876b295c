"""Find from the samples which signals of its file a filtered or re-referenced Raw is made of."""
