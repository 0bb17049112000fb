"""Chooses the signal that tracks a new condition, and the limit at which it has recovered.

A signal has a baseline, a shift from that, and a noise. It has recovered when its EWMA is within a
third of the shift from the baseline. The EWMA is as fast as the noise allows: its standard
deviation, noise · √(rate ÷ 2), is a quarter of the distance to that limit.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Mask, Records
from gsr_core.moves import SIGNIFICANT

_SCATTER_OF_MOVES = 0.75  # the standard deviation of absolute Gaussian differences ÷ their mean


class Projection(NamedTuple):
    weights: Floats
    condition: Records
    """An array with one record."""


def of_channels(move: Move, channels: Mask, recent: Recent, frame: Part) -> Records:
    """A condition on the level or the noise of each of these channels."""
    if move.kind == "mean":
        shift = move.after - move.origin
        made = _conditions(my.LEVEL, move.origin, shift, recent.size, move)
        season = move.origin if move.pattern == "untimely" else frame.doubles[at.SEASON]
        # If the calendar expects the new level at this time, it says nothing about the baseline.
        has_baseline = np.abs(season - move.origin) < np.abs(season - move.after)
        made["season"] = np.where(has_baseline, season, np.nan)
    else:
        usual, steps = _usual_steps(frame), steps_since(move, recent)
        now = steps.mean(axis=0)
        scatter = np.maximum(steps.std(axis=0), _SCATTER_OF_MOVES * np.maximum(usual, now))
        made = _conditions(my.NOISE, usual, now - usual, scatter, move)
        # After a great rise, a third of the way would still be far from the usual noise.
        made["limit"] = np.minimum(made["limit"], np.where(usual > 0, usual, np.inf))
    made["before"], made["after"] = move.origin, move.after
    made["channel"] = np.arange(len(made))
    return np.asarray(made[channels])


def of_whole_key(move: Move, channels: Mask, recent: Recent, frame: Part) -> Projection:
    """One condition for a faint move of all these channels."""
    channels = channels & (recent.size > 0)
    if move.kind == "variance":
        usual = _usual_steps(frame)
        weights = _as_stored(channels / np.where(usual > 0, usual, np.inf))
        baseline, values = float(usual @ weights), steps_since(move, recent) @ weights
        scatter = max(values.std(), _SCATTER_OF_MOVES * np.sqrt(channels.sum()))
        return _projection(weights, my.NOISE, baseline, values.mean() - baseline, scatter, move)

    old, new = _sides(move, recent.filled)
    origin = old[0]  # Subtracted first, since sums of large values would lose precision.
    before, after = (old - origin).mean(axis=0), (new - origin).mean(axis=0)
    size = np.where(channels, recent.size, np.inf)
    weights = _as_stored((after - before) / size / size)
    # The direction was fitted to the noise of these same rows. That biases the older rows down and
    # the newer ones up, by the sum of the variances of their means.
    chance = np.sum((recent.noise / size) ** 2)
    apparent = (after - before) @ weights
    low, high = chance / len(old), apparent - chance / len(new)
    shift = max(high - low, tuning.NEAR_SHARE * apparent)
    baseline = (origin + before) @ weights + min(low, apparent - shift)
    scatter = max(((old - origin) @ weights).std(), np.sqrt(apparent))
    return _projection(weights, my.LEVEL, baseline, shift, scatter, move)


def of_residual(move: Move, recent: Recent) -> Projection:
    """One condition on the leading channel's residual, given the other channels."""
    assert move.residual_weights is not None
    weights = _as_stored(move.residual_weights)
    old, new = _sides(move, recent.filled @ weights)
    centre = np.median(old)
    usual, now = np.abs(old - centre).mean(), np.abs(new - centre).mean()
    made = _projection(weights, my.MAGNITUDE, usual, now - usual, _SCATTER_OF_MOVES * now, move)
    made.condition["centre"] = centre
    made.condition["limit"] = np.minimum(made.condition["limit"], usual)
    return made


def _projection(
    weights: Floats, signal: int, baseline: float, shift: float, scatter: float, move: Move
) -> Projection:
    made = _conditions(signal, np.array([baseline]), np.array([shift]), np.array([scatter]), move)
    return Projection(weights, made)


def _conditions(signal: int, baseline: Floats, shift: Floats, noise: Floats, move: Move) -> Records:
    made = np.zeros(len(baseline), my.CONDITION)
    made["channel"], made["projection"], made["season"] = my.WHOLE_KEY, -1, np.nan
    made["reported_low"], made["reported_high"] = np.inf, -np.inf
    made["signal"], made["baseline"] = signal, baseline
    made["shift"] = made["average"] = shift
    made["reported"] = baseline + shift
    made["limit"] = tuning.NEAR_SHARE * np.abs(shift)
    margin = (1 - tuning.NEAR_SHARE) * np.abs(shift) / SIGNIFICANT
    rate = 2 * np.minimum(margin / (noise + 1e-300), 1) ** 2
    # A move that was detected within so many rows should not need far more to recover.
    slowest = 1 / (SIGNIFICANT * max(move.age, tuning.PERSISTENCE))
    made["rate"] = np.clip(rate, slowest, 1)
    return made


def _sides(move: Move, values: Floats) -> tuple[Floats, Floats]:
    """The rows before the move, and those since."""
    split = max(len(values) - 1 - move.age, 1)
    return values[:split], values[split:]


def _usual_steps(frame: Part) -> Floats:
    """Each channel's mean absolute difference from one reading to the next, while normal."""
    return np.asarray(frame.singles[at.MOVE] * at.moving_shares(frame))


def steps_since(move: Move, recent: Recent) -> Floats:
    return np.abs(np.diff(recent.filled[-max(move.age, 1) - 1 :], axis=0))


def _as_stored(weights: Floats) -> Floats:
    """Round the weights as storage will, since a baseline far from 0 would magnify the error."""
    return np.clip(weights, -at.LARGEST, at.LARGEST).astype(np.float32).astype(np.float64)
