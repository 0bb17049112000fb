"""The default method: views give evidence, and one arbiter decides.

`frame` keeps the newest values and each channel's units. Each of the `views` reads it, keeps a
state of its own, and says how strong its case for a change is. `arbiter` raises, holds back or
closes events, and asks `explanation` what happened. `scan` is the compiled loop over all of them,
and `monitor` drives it. The numbers that were chosen are in `tuning`.
"""
