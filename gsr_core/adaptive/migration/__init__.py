"""Opens the states of earlier format versions.

`layouts` reads versions 1 and 2, whose fields lay at fixed places, and `carrying` puts what they
knew into today's fields. `version_3` converts the few fields of that one that have no name today.
None of them had bands or conditions: `conditions` makes those.
"""
