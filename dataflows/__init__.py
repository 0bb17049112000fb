"""The wiring: the keyed operator, the live job, replay, the report and the command line.

Only `detect_changes` is public.
"""

from dataflows.operator import detect_changes

__all__ = ["detect_changes"]
