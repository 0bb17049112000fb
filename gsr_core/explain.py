"""After an alarm: where the change began, and of what kind it is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsr_core.change import Kind
from gsr_core.compiled import Floats
from gsr_core.medians import middle

TOP_CHANNELS = 5
STUCK_SEVERITY = 5.0

# A squared standard score that noise alone passes in one channel of a thousand.
_STANDS_OUT = 11.0
# Keeps logarithms finite where a fit is perfect.
_FLOOR = 1e-9


def locate(scaled: Floats, window: int, weights: Floats, phi: Floats) -> tuple[Kind, int]:
    """Returns the kind of change and its first row, for an alarm at the last row.

    The change lies in the last `window` rows. Which ratio raised the alarm does not tell the kind:
    a step inside one half widens that half, and a noisy channel shifts the means. So both kinds are
    fitted, and the likelier is reported.

    Args:
        weights: (d,), how much each channel's shift of mean counts.
        phi: (d,), the AR(1) coefficients by which `scaled` was whitened.
    """
    scaled = scaled - scaled[0]
    scaled /= np.abs(scaled).max() or 1.0
    earliest = max(len(scaled) - window + 1, 1)
    step = _fit_step(scaled, earliest, weights, phi)
    spread = _fit_spread(scaled, earliest)
    if step.split == len(scaled) - 1 == spread.split:
        is_step = _looks_like_a_step(scaled[-1] - scaled[:-1].mean(axis=0))
    elif (involved := _standing_out(np.maximum(step.gains, spread.gains), 1.0)) is not None:
        is_step = step.gains[involved].sum() >= spread.gains[involved].sum()
    else:
        is_step = _faint_step_is_likelier(scaled, step, spread.split)
    return ("mean", step.split) if is_step else ("variance", spread.split)


def locate_step(scaled: Floats, window: int) -> int:
    """The first row of what is known to be a change of mean."""
    ones = np.ones(scaled.shape[1])
    return _fit_step(scaled, max(len(scaled) - window + 1, 1), ones, 0 * ones).split


def locate_spread(scaled: Floats, window: int) -> int:
    """The first row of what is known to be a change of variance."""
    scaled = scaled / (np.abs(scaled).max() or 1.0)
    return _fit_spread(scaled, max(len(scaled) - window + 1, 1)).split


class _Fit(NamedTuple):
    split: int
    gains: Floats
    """Per channel, twice the log of the Gaussian likelihood ratio against no change."""


def _standing_out(evidence: Floats, noise: float) -> NDArray[np.bool_] | None:
    """The channels far above `noise`, if they carry most of the evidence. The rest only blur it."""
    strong = evidence > _STANDS_OUT * noise
    excess = evidence.sum() - noise * np.count_nonzero(evidence)
    return strong if evidence[strong].sum() > max(excess / 2, 0) else None


def _tail_sums(values: Floats, earliest: int) -> tuple[Floats, Floats]:
    """For each split from `earliest` on, the count and the sum of the rows from it on."""
    counts = np.arange(len(values) - earliest, 0, -1, dtype=np.float64)[:, None]
    return counts, np.cumsum(values[: earliest - 1 : -1], axis=0)[::-1]


def _fit_step(scaled: Floats, earliest: int, weights: Floats, phi: Floats) -> _Fit:
    """Whitening turns a unit step into 1, 1 - φ, 1 - φ, ...; find where that shape fits best."""
    n, centred = len(scaled), scaled - scaled.mean(axis=0)
    after, sums = _tail_sums(centred, earliest)
    match = phi * centred[earliest:] + (1 - phi) * sums
    norm = 1 + (after - 1) * (1 - phi) ** 2 - (phi + (1 - phi) * after) ** 2 / n
    explained = match**2 / norm
    evidence = weights * explained
    noise = float(middle(np.mean(np.diff(scaled, axis=0) ** 2, axis=1))) / 2
    best = int(evidence.sum(axis=1).argmax())
    if (involved := _standing_out(evidence[best], noise)) is not None:
        best = int(evidence[:, involved].sum(axis=1).argmax())
    total = np.sum(centred**2, axis=0)
    floor = _FLOOR * total + 1e-300
    gains = n * np.log((total + floor) / (np.maximum(total - explained[best], 0) + floor))
    return _Fit(earliest + best, gains)


def _fit_spread(scaled: Floats, earliest: int) -> _Fit:
    """The split is placed by all channels' spread together, as the variance ratio measures it."""
    n, squares = len(scaled), (scaled - middle(scaled)) ** 2
    earliest = max(earliest, min(2, n - 1))
    after, sums = _tail_sums(squares, earliest)
    old, new = np.maximum(squares.sum(axis=0) - sums, 0) / (n - after), sums / after

    def gain(old: Floats, new: Floats, after: Floats) -> Floats:
        pooled = ((n - after) * old + after * new) / n
        # One value that happens to lie at the centre must not pass for a stuck channel.
        floor = _FLOOR * pooled + 1e-300
        old, new = old + floor, new + floor + old / 2**after
        return np.asarray(
            n * np.log(pooled + floor) - (n - after) * np.log(old) - after * np.log(new)
        )

    best = int(gain(old.sum(axis=1), new.sum(axis=1), after[:, 0]).argmax())
    gains = np.maximum(gain(old[best], new[best], after[best]), 0)
    return _Fit(earliest + best, gains)


def _faint_step_is_likelier(scaled: Floats, step: _Fit, spread_split: int) -> bool:
    """For a change spread thinly over the channels: compare two pooled standard scores.

    Neither score reacts to the other kind of change, since the spread is measured within each side.
    """
    n, tiny = len(scaled), 1e-300
    split = min(max(spread_split, 2), n - 2)
    old, new = (side.var(axis=0, ddof=1).sum() + tiny for side in np.split(scaled, [split]))
    spread_score = abs(np.log(new) - np.log(old)) * np.sqrt(min(split, n - split) - 1)
    # The noisier side can by itself move the means this much further apart.
    expected = max(old, new) / (scaled.var(axis=0).sum() + tiny)
    moving = max(np.count_nonzero(np.ptp(scaled, axis=0)), 1)
    return bool(step.gains.sum() / moving - expected >= spread_score * expected)


def _looks_like_a_step(deviations: Floats) -> bool:
    """One row cannot show its kind. It is called spread if many channels scatter both ways."""
    squares = deviations**2
    taking_part = squares.sum() ** 2 / (np.sum(squares**2) + 1e-300)
    same_way = deviations.sum() ** 2 / (squares.sum() + 1e-300)
    return bool(taking_part < max(3, len(deviations) / 8) or same_way > min(9, 0.9 * taking_part))
