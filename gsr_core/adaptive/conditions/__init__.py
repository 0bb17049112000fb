"""Each channel is normal or off. docs/adaptive.md has the table of transitions.

`state` says what is kept, and `table` reads it. `following` is the compiled part: at each record it
learns the bands and follows the channels that are off. `opening` and `ending` make the transitions.
`signals` chooses what a new condition is followed by, and `news` says which moves are further ones.
All of them know of moves and channels, and nothing of scorers.
"""
