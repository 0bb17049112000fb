"""Each channel is normal or off. docs/adaptive.md has the table of transitions.

`state` says what is kept. `following` is the compiled part: at each record it learns the bands,
and follows the channels that are off. When it finds a transition due, `transitions` makes it.
`signals` chooses what a new condition is followed by.
"""
