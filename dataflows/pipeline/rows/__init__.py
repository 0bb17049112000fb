"""From a key's readings to the rows of its detector, and from a change to an event."""
