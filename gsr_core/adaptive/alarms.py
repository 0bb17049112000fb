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
    cleaned = s.ring[np.arange(-count, 1) + s.head[0]["slot"]].astype(np.float64)
    original = _in_user_units(s, cleaned[1:])
    ratios = np.column_stack([s.windows["t_mean"], s.windows["t_variance"]])
    limits = np.column_stack([s.windows["mean_threshold"], s.windows["variance_threshold"]])
    scores = (ratios - 2) / (limits - 2)
    w, which = np.unravel_index(scores.argmax(), scores.shape)
    if scores[w, which] >= 1:
        window = int(s.windows["length"][w])
        statistic, threshold = float(ratios[w, which]), float(limits[w, which])
        whitened = s.channel[at.LEVEL_GAIN] * cleaned[1:]
        whitened += s.channel[at.STEP_GAIN] * np.diff(cleaned, axis=0)
        weights = s.halves[w, at.WEIGHT].astype(np.float64)
        found = explain(whitened, original, "variance" if which else "mean", window, weights)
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


def _in_user_units(s: State, cleaned: Floats) -> Floats:
    """The newest rows as they came, since cleaning hides how large a change is; then the rest."""
    rows: Floats = s.frame[at.ORIGIN] + cleaned / s.frame[at.INVERSE_UNIT]
    count = min(at.RECENT_ROWS, len(rows))
    recent = s.recent[np.arange(1 - count, 1) + s.head[0]["clock"] % at.RECENT_ROWS]
    rows[-count:] = np.where(np.isnan(recent), rows[-count:], recent)
    return rows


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
