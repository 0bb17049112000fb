"""The scorers. A new one is a file beside this one, and a line here."""

from gsr_core.adaptive.scorers import (
    activity,
    calendar,
    categories,
    drift,
    missing,
    modes,
    neighbours,
    precedents,
    steps,
    waveforms,
)
from gsr_core.adaptive.scorers.ratios import scorer as ratios
from gsr_core.adaptive.scorers.shared import scorer as shared

SCORERS = (
    ratios.SCORER,
    precedents.SHORT,
    precedents.LONG,
    precedents.SPIKES,
    shared.SCORER,
    activity.SCORER,
    drift.SCORER,
    steps.SCORER,
    calendar.SCORER,
    modes.SCORER,
    waveforms.SCORER,
    missing.SCORER,
    categories.SCORER,
    neighbours.SCORER,
)
