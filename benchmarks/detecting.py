"""The detector, reduced to what the protocols count."""

from gsr_core import Change, Detector, Settings
from gsr_core.compiled import Floats


def alarms_in(
    rows: Floats, times: Floats | None = None, settings: Settings | None = None
) -> list[Change]:
    """`recovered`, `eased` and `settled` end an alarm, and are none themselves."""
    return [change for change in Detector(settings).update(rows, times) if change.is_alarm]


def alarm_rows(rows: Floats, times: Floats | None = None, **settings: object) -> list[int]:
    return [change.detected_index for change in alarms_in(rows, times, Settings(**settings))]


def turning_rows(rows: Floats, **settings: object) -> list[int]:
    """For recordings in which a return is a labelled change too."""
    changes = Detector(Settings(**settings)).update(rows)
    return [change.detected_index for change in changes if change.pattern != "settled"]
