"""After an alarm: where the change began, of what kind it is, and which channels moved.

Rows come in two forms of one shape (n, d): `scaled`, as the statistics saw them, which decides;
and `original`, in the user's units, which is reported.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.change import Channel, Kind
from gsr_core.compiled import Floats

TOP_CHANNELS = 5

# A squared standard score that noise alone passes in one channel of a thousand.
_STANDS_OUT = 11.0


class Explanation(NamedTuple):
    kind: Kind
    split: int
    """The first row of the new regime."""
    channels: tuple[Channel, ...]


def explain(
    scaled: Floats, original: Floats, raised_by: Kind, window: int, weights: Floats
) -> Explanation:
    """Explain an alarm on the last row, raised in the last `window` rows.

    `weights`, of shape (d,), says how much each channel's shift of mean counts.
    """
    scaled = scaled - np.median(scaled, axis=0)
    scaled /= np.abs(scaled).max() or 1.0
    earliest = max(len(scaled) - window + 1, 1)
    split, evidence = _mean_split(scaled, weights, earliest)
    kind: Kind = "mean"
    if raised_by == "variance":
        # A step inside one half widens that half, so the variance ratio often sees it first.
        variance_split, variance_evidence = _variance_split(scaled, earliest)
        if not _step_explains(scaled, split, variance_split):
            kind, split, evidence = "variance", variance_split, variance_evidence
    return Explanation(kind, split, top_channels(original, split, kind, evidence))


def top_channels(original: Floats, split: int, kind: Kind, evidence: Floats) -> tuple[Channel, ...]:
    """The channels with the most `evidence`, with their level or spread on both sides."""
    top = np.argsort(-evidence, kind="stable")[:TOP_CHANNELS]
    top = top[evidence[top] > 0]
    before, after = original[:split, top], original[split:, top]
    if kind == "mean":
        old, new = before.mean(axis=0), after.mean(axis=0)
    else:
        old, new = _spread(before, after), _spread(after, before)
    shares = evidence[top] / (evidence.sum() or 1.0)
    return tuple(map(Channel, top.tolist(), shares.tolist(), old.tolist(), new.tolist()))


def _spread(rows: Floats, others: Floats) -> Floats:
    """Standard deviation per channel. A lone row is measured from the mean of the others."""
    spread: Floats = (
        (rows - rows[0]).std(axis=0, ddof=1)
        if len(rows) > 1
        else np.abs(rows[0] - others.mean(axis=0))
    )
    return spread


def _sides(values: Floats, earliest: int) -> tuple[Floats, Floats, Floats, Floats]:
    """For each split from `earliest` on: rows before, rows after, and the means of both sides."""
    sums = np.cumsum(values, axis=0)
    before = np.arange(earliest, len(values), dtype=np.float64)[:, None]
    after = len(values) - before
    head = sums[earliest - 1 : -1]
    return before, after, head / before, (sums[-1] - head) / after


def _best_split(evidence: Floats, noise: float) -> int:
    """The best row of `evidence`, of shape (splits, d).

    Quiet channels only blur the peak, so channels that stand far above `noise` decide alone.
    """
    first = int(evidence.sum(axis=1).argmax())
    strong = evidence[first] > _STANDS_OUT * noise
    excess = evidence[first].sum() - noise * np.count_nonzero(evidence[first])
    if strong.any() and evidence[first, strong].sum() > excess / 2:
        return int(evidence[:, strong].sum(axis=1).argmax())
    return first


def _mean_split(scaled: Floats, weights: Floats, earliest: int) -> tuple[int, Floats]:
    """The split with the largest span between its sides, and each channel's part of it."""
    before, after, old, new = _sides(scaled, earliest)
    evidence = weights * (new - old) ** 2 * (before * after / len(scaled))
    best = _best_split(evidence, noise=float(np.mean(np.diff(scaled, axis=0) ** 2)) / 2)
    return earliest + best, evidence[best]


def _variance_split(scaled: Floats, earliest: int) -> tuple[int, Floats]:
    """The split with the largest Gaussian likelihood ratio for a change of spread."""
    squares = scaled**2
    earliest = max(earliest, min(2, len(scaled) - 1))
    before, after, old, new = _sides(squares, earliest)

    def gain(old: Floats, new: Floats, floor: Floats) -> Floats:
        pooled = (before * old + after * new) / len(scaled)
        return before * np.log((pooled + floor) / (old + floor)) + after * np.log(
            (pooled + floor) / (new + floor)
        )

    # The floor keeps one value that happens to lie at the centre from passing for a stuck channel.
    floor = 0.01 * squares.mean(axis=0) + 1e-300
    totals = (part.sum(axis=-1, keepdims=True) for part in (old, new, floor * 0.01))
    best = int(gain(*totals).argmax())
    # Weighing by size keeps to the metric in which the alarm was raised.
    evidence = np.maximum(gain(old, new, floor)[best], 0) * np.maximum(old[best], new[best])
    return earliest + best, evidence


def _step_explains(scaled: Floats, mean_split: int, variance_split: int) -> bool:
    """Whether a step in the mean fits the rows better than a step in the spread."""
    n = len(scaled)
    floor = 1e-6 * float(scaled.var(axis=0).sum()) + 1e-300

    def misfit(residuals: Floats) -> float:
        return len(residuals) * float(np.log((residuals**2).sum() / len(residuals) + floor))

    if n - mean_split < 2:
        return False
    before, after = scaled[:mean_split], scaled[mean_split:]
    stepped = np.vstack([before - before.mean(axis=0), after - after.mean(axis=0)])
    stepped *= np.sqrt((n - 1) / (n - 2))  # a second mean fits some noise too
    centred = scaled - scaled.mean(axis=0)
    return misfit(stepped) <= misfit(centred[:variance_split]) + misfit(centred[variance_split:])
