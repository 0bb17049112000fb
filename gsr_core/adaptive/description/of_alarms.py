"""Describes an alarm that has become an event: its levels, its severity and `seen_before`."""

import numpy as np

from gsr_core import explain
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.description.of_many_channels import with_examples
from gsr_core.adaptive.description.report import Report, Test
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers import modes
from gsr_core.compiled import Floats
from gsr_core.medians import median, middle
from gsr_core.moves import MOST_SEVERE, severity_of

_NEAR_ROWS, _NEWEST_ROWS = 5, 3
_SIZES_IN_A_BAND = 5  # the width of a band, in standard deviations of Gaussian noise
_ROUNDING = 1e-12  # A band narrower than this share of a move comes from rounding errors.


def of_alarm(key: Key, move: Move, recent: Recent, test: Test) -> Report:
    if move.pattern == "step" and move.age < len(recent.rows) - 1:
        move = _with_levels_of_rows(move, recent)
    move = move._replace(unusual=_sizes_after_gaps(move, recent, key.bands))
    move = move._replace(unusual=_sizes_of_idle_channels(move, recent, key.bands))
    seen_before = 0
    if move.kind == "mean" and not move.lasted:
        move, seen_before = modes.in_known_terms(key.memory.part(modes.STATE), key.frame, move)
    move = with_examples(move, recent, bool(key.frame.head.takes_records))
    return Report(move, test, severity_of(move.unusual), seen_before)


def _with_levels_of_rows(move: Move, recent: Recent) -> Move:
    """Quote levels that the rows before and after really have.

    Of several means and medians of those rows, it takes the nearest to the measured level. They
    differ if the rows are on a slope, or irregular.
    """
    split = len(recent.rows) - 1 - move.age
    old, new = recent.rows[:split], recent.rows[split:][: move.lasted or None]
    before = _nearest_centre(move.before, old[-_NEAR_ROWS:], old[-tuning.HOLD_OFF :])
    after = _nearest_centre(move.after, new, new if move.lasted else new[-_NEWEST_ROWS:])
    # With hardly any raw rows from before the start, the measured level is the better one.
    has_few = split < _NEAR_ROWS or (not move.is_diffuse and 0 < at.RECENT - move.age <= _NEAR_ROWS)
    return move._replace(before=move.before if has_few else before, after=after)


def _nearest_centre(level: Floats, *stretches: Floats) -> Floats:
    """For each channel, the mean or median of one of these stretches that is nearest to `level`."""
    centres = []
    for rows in stretches:
        centre, present = median(rows, level), ~np.isnan(rows)
        offset = np.nansum(rows - centre, axis=0) / np.maximum(present.sum(axis=0), 1)
        centres += [centre, centre + offset]
    nearest = np.abs(np.array(centres) - level).argmin(axis=0)
    return np.asarray(np.array(centres)[nearest, np.arange(len(level))])


def _sizes_after_gaps(move: Move, recent: Recent, bands: Part) -> Floats:
    """After a long gap a channel's usual size is unknown, so it is estimated from its band."""
    distance = np.abs(move.after - move.before)
    width = bands.doubles[states.HIGH] - bands.doubles[states.LOW]
    has_only_band = (recent.size == 0) & (width > _ROUNDING * distance) & (move.unusual > 0)
    by_band = np.minimum(_SIZES_IN_A_BAND * distance / (width + 1e-300), MOST_SEVERE)
    return np.where(has_only_band, by_band, move.unusual)


def _sizes_of_idle_channels(move: Move, recent: Recent, bands: Part) -> Floats:
    """A constant channel has no noise by which to scale its move.

    Its severity is 1, plus 1 for each doubling: 1.4 from 3 to 4, and 10 from 0 to 500. A fall to 0
    counts as a stop.
    """
    size = np.abs(move.after - move.before)
    # The older band is from before the first rows of this move.
    widths = [
        bands.doubles[low + 1] - bands.doubles[low] for low in (states.LOW, states.OLDER_BAND)
    ]
    is_idle = np.fmin(*widths) <= _ROUNDING * size
    is_idle &= (move.unusual > 0) & (move.pattern != "stuck")
    if not is_idle.any():
        return move.unusual
    # A rise from 0 to about 500 is more severe than its noise alone says.
    if move.kind == "variance":
        size = np.maximum(size, np.abs(middle(recent.filled[-move.age - 1 :]) - recent.filled[0]))
    smaller = np.minimum(np.abs(move.before), np.abs(move.after))
    scaled = 1 + np.log2(1 + size / np.where(smaller > _ROUNDING * size, smaller, 1))
    has_stopped = (move.kind == "mean") & (move.after == 0)
    scaled = np.where(has_stopped, np.maximum(scaled, explain.STUCK_SEVERITY), scaled)
    return np.where(is_idle, scaled, move.unusual)
