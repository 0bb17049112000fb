"""The default method. Each channel is normal or off, and every event is a transition.

A record passes these parts in order:

- `frame` keeps the newest values and each channel's units.
- Each of the `scorers` says how unusual the record is, and `alarms` takes the strongest.
- `measuring` finds the move behind an alarm, and the `filters` may suppress it.
- `conditions` has the state machines, and the bands that guarantee an event for a gross fault.
- `description` puts a transition into words.

`scan` is the compiled loop. It stops when `decision` has work to do, and `monitor` drives both. The
detector's tuned constants are in `tuning`.
"""
