"""Measures the move behind an alarm: where it began, in which channels, and how far it went.

It reads the `recent` rows, and changes nothing. `locating` finds the `move`, which a scorer may
then refine, and `signals` says by what its return can be followed.
"""
