"""Turns the state at an alarm into a `Change`."""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.adaptive.layout import State
from gsr_core.change import Change, Kind
from gsr_core.compiled import Floats
from gsr_core.explain import Explanation, explain, top_channels


def describe(s: State, index: int) -> Change:
    """The change raised by the newest row, whose index is `index`."""
    count = min(int(s.head[0]["filled"]), len(s.ring) - 1)
    rows, original = _newest_rows(s, count)
    ratios = np.column_stack([s.windows["t_mean"], s.windows["t_variance"]])
    limits = np.column_stack([s.windows["mean_threshold"], s.windows["variance_threshold"]])
    scores = (ratios - 2) / (limits - 2)
    w, which = np.unravel_index(scores.argmax(), scores.shape)
    if scores[w, which] >= 1:
        window = int(s.windows["length"][w])
        statistic, threshold = float(ratios[w, which]), float(limits[w, which])
        whitened = s.channel[at.LEVEL_GAIN] * rows[1:]
        whitened += s.channel[at.STEP_GAIN] * np.diff(rows, axis=0)
        weights, phi = s.halves[w, at.WEIGHT], s.channel[at.PHI]
        found = explain(whitened, original, window, weights.astype(float), phi.astype(float))
    else:
        window = int(s.windows["length"][0])
        statistic, threshold, found = _explain_activity(s, original)
    return Change(
        kind=found.kind,
        detected_index=index,
        change_index=index - (count - 1 - found.split),
        window=window,
        statistic=statistic,
        threshold=threshold,
        channels=found.channels,
    )


def _newest_rows(s: State, count: int) -> tuple[Floats, Floats]:
    """The newest rows in the monitor's units, and all but the first of them in the user's.

    Cleaning hides how large and how sudden a change is, so the last few rows are taken as they
    came. Only a lone wild value stays cut.
    """
    rows = s.ring[np.arange(-count, 1) + s.head[0]["slot"]].astype(np.float64)
    origin, inverse_unit = s.frame[at.ORIGIN], s.frame[at.INVERSE_UNIT]
    original = origin + rows[1:] / inverse_unit
    last = min(at.RECENT_ROWS, count)
    recent = s.recent[np.arange(1 - last, 1) + s.head[0]["clock"] % at.RECENT_ROWS]
    scaled = np.clip((recent - origin) * inverse_unit, -1e18, 1e18)
    cut = np.pad(np.abs(scaled - rows[-last:]) > 1e-3 * s.channel[at.ERROR_SCALE], ((2, 2), (0, 0)))
    lone = cut[2:-2] & ~(cut[:-4] | cut[1:-3] | cut[3:-1] | cut[4:])
    restored = ~np.isnan(recent) & ~lone
    rows[-last:][restored], original[-last:][restored] = scaled[restored], recent[restored]
    return rows, original


def _explain_activity(s: State, original: Floats) -> tuple[float, float, Explanation]:
    """The statistic, threshold and explanation for channels that stuck or woke."""
    kind: Kind = "variance"
    stuck = s.channel[at.RUN] / s.channel[at.STUCK_RUN]
    awake = s.channel[at.WAKE] / s.head[0]["wake_limit"]
    if stuck.max() >= 1:
        c, evidence = int(stuck.argmax()), stuck
        statistic, threshold = s.channel[at.RUN, c], s.channel[at.STUCK_RUN, c]
        split = len(original) - 1 - int(statistic)
        original[max(split, 1) :, stuck >= 1] = s.frame[at.LAST_SEEN, stuck >= 1]
    else:
        c, evidence = int(awake.argmax()), awake
        statistic, threshold = s.channel[at.WAKE, c], s.head[0]["wake_limit"]
        values = original[:, c]
        rest = np.median(values[: len(values) // 2])
        away = ~np.isclose(values, rest, rtol=0, atol=1e-3 * np.abs(values - rest).max())
        # The start from which moves most outnumber rests.
        split = int(np.cumsum(np.where(away, 3, -1)[::-1])[::-1].argmax())
        kind = "variance" if np.ptp(values[split:]) else "mean"
    split = min(max(split, 1), len(original) - 1)
    evidence = np.where(evidence > 0.5, evidence, 0).astype(np.float64)
    channels = top_channels(original, split, kind, evidence)
    return float(statistic), float(threshold), Explanation(kind, split, channels)
