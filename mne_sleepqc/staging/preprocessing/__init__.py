"""From a recording to the epochs of the channels to stage."""
