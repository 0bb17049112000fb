"""Opens the states of earlier format versions.

`layouts` reads versions 1 and 2, whose fields were at fixed offsets, and `carrying` converts them
to today's fields. `version_3` converts the few fields of version 3 that no longer exist. None of
these versions had bands or conditions, so `conditions` creates those.
"""
