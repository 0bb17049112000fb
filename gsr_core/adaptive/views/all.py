"""The views. A new one is a file beside this one, and a line here."""

from gsr_core.adaptive.views import activity, calendar, drift, modes, precedents, steps, waveforms
from gsr_core.adaptive.views.ratios import view as ratios
from gsr_core.adaptive.views.shared import view as shared

VIEWS = (
    ratios.VIEW,
    precedents.SHORT,
    precedents.LONG,
    precedents.SPIKES,
    shared.VIEW,
    activity.VIEW,
    drift.VIEW,
    steps.VIEW,
    calendar.VIEW,
    modes.VIEW,
    waveforms.VIEW,
)
