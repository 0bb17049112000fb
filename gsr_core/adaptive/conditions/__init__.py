"""A state machine for each channel: it is normal or off. docs/adaptive.md lists the transitions.

A *condition* is the record of one channel being off. A *band* is a channel's normal range.

`state` declares what is stored, and `table` reads it. `following` is the compiled part: at each
record it updates the bands and tracks the channels that are off. `opening` and `ending` make the
transitions. `signals` chooses how a new condition is tracked, and `news` tells a further move from
one that is already reported. None of them knows about scorers.
"""
