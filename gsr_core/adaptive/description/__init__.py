"""Puts a transition into words and figures, after it has been decided. It changes nothing."""

from gsr_core.adaptive.description.of_alarms import of_alarm
from gsr_core.adaptive.description.of_endings import of_ending
from gsr_core.adaptive.description.report import Report, Test

__all__ = ["Report", "Test", "of_alarm", "of_ending"]
