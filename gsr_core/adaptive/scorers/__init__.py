"""Each scorer looks at a key in one way, and gives a score at which 1 is an alarm."""
