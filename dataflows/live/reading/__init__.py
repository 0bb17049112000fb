"""Reading the topics, and knowing how far that has come."""
