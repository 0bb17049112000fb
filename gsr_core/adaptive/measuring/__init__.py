"""Measures the move behind an alarm: where it began, in which channels, and how far it went.

It reads the `recent` rows, and changes nothing. `locating` finds the `move` behind a scorer's
alarm, which a scorer may then refine, and `far` the one behind a band's. `faint` adds a shift of
the other channels.
"""
