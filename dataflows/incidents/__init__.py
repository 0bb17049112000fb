"""Turns events into incidents, for `gsr alert`, `gsr replay --incidents` and the report alike.

`fold.py` is the way in. An event passes three steps:

1. `key_history.py` makes it an alarm, which holds conditions, or ends earlier conditions with it.
2. `grouping.py` puts alarms together that are alike and began at about the same time.
3. `splitting.py` cuts each group into incidents, wherever all its conditions had ended.
"""
