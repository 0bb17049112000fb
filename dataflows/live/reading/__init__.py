"""Reads the topics, and tracks how far they have been read."""
