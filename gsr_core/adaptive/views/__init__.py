"""Each view keeps a state of its own, reads the frame, and gives evidence of one kind of change."""
