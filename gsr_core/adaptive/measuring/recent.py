"""The rows behind an alarm, and what is usual for each channel, all in the user's units."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Mask
from gsr_core.moves import MOST_SEVERE, with_gaps_filled

_MOVE_TO_NOISE = np.sqrt(np.pi) / 2  # for independent Gaussian readings
_BLOCK_NOISE = 0.3  # the share of their variance that remains in the mean of a block of medians


class Recent(NamedTuple):
    rows: Floats
    """The oldest first, with NaN for what was missing."""
    filled: Floats
    """The same with each gap filled by the reading before it."""
    noise: Floats
    """Each channel's standard deviation from record to record."""
    wander: Floats
    """How far its level moves by itself within a window."""
    size: Floats
    """Noise and wander together, and at least most of a usual move. Severity is in this unit."""
    is_young: Mask
    """Whether it has had too few readings for those to be trusted."""
    counts_spikes: bool

    def in_sizes(self, moves: Floats) -> Floats:
        """The moves as multiples of `size`. Any move of a constant channel counts as 100."""
        largest = np.abs(moves).max(axis=0) if moves.ndim > 1 else np.abs(moves)
        size = np.where(self.size > 0, self.size, largest / 100)
        return np.asarray(moves / np.maximum(size, np.abs(moves) / MOST_SEVERE + 1e-300))

    def ranked(self, unusual: Floats) -> Floats:
        """A young channel does not outrank a well-known one that has moved."""
        if not self.is_young.any():
            return unusual
        known = unusual[~self.is_young].max(initial=0.0)
        return np.where(self.is_young & (known > 0), np.minimum(unusual, 0.99 * known), unusual)


def recent_of(frame: Part, older: Floats, has_longer_past: Mask, counts_spikes: bool) -> Recent:
    """The rows since the last hold-off began. `older` is a clipped copy that reaches further back.

    The channels marked in `has_longer_past` also get the rows before the hold-off.
    """
    sizes = frame.singles.astype(np.float64)
    rows = _rows_since_hold_off(frame, older)
    if has_longer_past.any() and len(rows) < at.RECENT:
        earlier = at.newest(frame)[: -len(rows)]
        rows = np.vstack([np.where(has_longer_past, earlier, np.nan), rows])
    rows[:, sizes[at.READINGS] < tuning.HOLD_OFF] = np.nan

    move = np.maximum(sizes[at.MOVE], sizes[at.RAISED_MOVE] / tuning.RAISED_MOVE_MARGIN)
    move *= sizes[at.VOLATILITY_GAIN] > 0
    noise = _MOVE_TO_NOISE * move * np.sqrt(at.moving_shares(frame))
    return Recent(
        rows,
        with_gaps_filled(rows),
        noise,
        np.sqrt(np.maximum(sizes[at.SWING] ** 2 - _BLOCK_NOISE * noise**2, 0)),
        np.hypot(sizes[at.SWING], at.MOVE_AS_SPREAD * move),
        sizes[at.READINGS] < min(tuning.WELL_KNOWN, sizes[at.READINGS].max() / 2),
        counts_spikes,
    )


def _rows_since_hold_off(frame: Part, older: Floats) -> Floats:
    """The newest rows are unchanged, and the rest come from `older`."""
    rows = older.copy()
    rows[-at.RECENT :] = at.newest(frame, min(len(rows), at.RECENT))
    if len(rows) > at.RECENT and (is_unknown := np.isnan(older[0])).any():
        # For a sparse channel, the newest rows may hold no reading from before the change.
        is_seldom = is_unknown & (frame.singles[at.ABSENCE] > 0.5)
        rows[0, is_seldom] = frame.doubles[at.LEVEL, is_seldom]
        # Where no older rows are kept, repeat the oldest readings. A gap would look like low noise.
        is_new, count = is_unknown & ~is_seldom, len(rows) - at.RECENT
        rows[:count, is_new] = rows[count + np.arange(count) % (2 * at.BLOCK)][:, is_new]
    return rows
