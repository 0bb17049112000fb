"""Turns events into incidents, for `gsr alert`, `gsr replay --incidents` and the report alike."""
