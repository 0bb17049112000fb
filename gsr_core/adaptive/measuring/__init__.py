"""Measures the move behind an alarm: where it began, in which channels, and how far it went.

It reads the `recent` rows, and changes nothing. `locating` finds the `move` behind a scorer's
alarm, which the scorer may then refine. `far` finds the move behind a band's alarm. `faint` adds
any slight shift of the other channels.
"""
