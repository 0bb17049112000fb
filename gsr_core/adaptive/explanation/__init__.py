"""Says what happened, from the values as they came. It reads, and changes nothing.

`scene` gathers the rows and what is usual. `moves` finds the change behind an alarm, and
`aftermath` one that came during a hold-off. A view may then put the `finding` in its own terms.
"""
