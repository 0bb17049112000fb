"""What the `stages` need to make rows: layouts, counters, local time and references."""
