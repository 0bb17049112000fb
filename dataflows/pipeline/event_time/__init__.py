"""Event time. docs/time.md states the model.

At the source, `clocks` gives each reading its partition's time. At the key, a reading then passes
`intervals`, `silence` and `expiry`, once each and in that order. What they decide depends on the
readings alone. The `frontier` only says when it is safe to decide without waiting for the next one.
"""
