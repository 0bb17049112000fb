"""Finds what has changed during a hold-off, so that an event never excuses what follows it."""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Mask
from gsr_core.medians import despiked, median, middle, usual_move

_DESPIKED = 1.5  # Medians of three scatter less than readings do, by this factor.
_LATER = tuning.HOLD_OFF - 2
_STEADY = tuning.HOLD_OFF * 2 // 3  # rows that are past the event's own start
_MEAN_MOVE = 0.6  # This quantile of Gaussian moves is about their mean, and ignores wild ones.
_FEW = 8  # channels for which the limit is meant
_FEWEST = 3  # rows on either side of a step


def standing(
    scene: Scene, frame: Part, shifts: Floats, is_variance: bool
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """A verdict's arrays from `level` on. `shifts` are the moves that the event has told."""
    smooth, sizes = despiked(scene.filled), frame.singles
    last, steady = (
        median(scene.rows[-n:], frame.doubles[at.SMOOTH]) for n in (tuning.SETTLED_ROWS, _STEADY)
    )
    moves = usual_move(scene.filled[-_STEADY - 1 :])
    level = np.where(np.abs(last - steady) > 2 * moves, last, steady)
    travel = np.minimum(np.abs(np.diff(smooth[-_STEADY:], axis=0)).mean(axis=0), moves)
    steps = level - frame.doubles[at.LEVEL]
    steps *= np.abs(steps) > tuning.STEP_FROM * scene.size
    reach = np.max([np.abs(shifts), np.abs(steps), np.ptp(smooth, axis=0)], axis=0)
    # So few rows may understate a new noise. Where the event was one of noise, all the rows of its
    # hold-off count, and less will do.
    factor = tuning.BACK_NOISE if is_variance else tuning.UNREST_FROM
    if is_variance:
        all_moves = np.abs(np.diff(scene.filled[-tuning.HOLD_OFF - 1 :], axis=0))
        moves = np.quantile(all_moves, _MEAN_MOVE, axis=0)
    unrest = np.where(moves > factor * sizes[at.MOVE], moves, 0.0)
    return level, travel, steps, reach * ((shifts != 0) | (steps != 0)), unrest


def step_away(scene: Scene, home: Floats, least_size: Floats) -> Finding | None:
    """The event's dying away may blur a step, so that is also sought without the first rows."""
    later = scene._replace(rows=scene.rows[-_LATER:], filled=scene.filled[-_LATER:])
    return _step_away(scene, home, least_size) or _step_away(later, home, least_size)


def _step_away(scene: Scene, home: Floats, least_size: Floats) -> Finding | None:
    """A step among these rows that leads away from `home`, the levels before the event.

    A channel that is coming back is not news, and nor is one that is still on its way, as a
    temperature would be: a line fits its rows better than a step does.
    """
    rows, n = despiked(scene.filled), len(scene.rows)
    if not np.any(np.ptp(rows, axis=0) > least_size):
        return None
    mean = rows[0] + (rows - rows[0]).mean(axis=0)
    scale = np.maximum(np.abs(rows - mean).max(axis=0), 1e-300)
    centred, time = (rows - mean) / scale, np.arange(n) - (n - 1) / 2
    counts = np.arange(1.0, n)[_FEWEST - 1 : 1 - _FEWEST, None]
    sums = np.cumsum(centred, axis=0)[_FEWEST - 1 : -_FEWEST]
    explained = sums**2 * n / (counts * (n - counts))
    best, channels = explained.argmax(axis=0), np.arange(rows.shape[1])
    old, total, by_step = counts[best, 0], sums[best, channels] * scale, explained[best, channels]
    before, after = mean + total / old, mean - total / (n - old)

    # Each side has a noise of its own, since that of a count or a latency grows with it.
    squares = np.cumsum(centred**2, axis=0)
    early, late = squares[old.astype(int) - 1, channels], squares[-1]
    sides = (early, old), (late - early, n - old)
    scatters = [
        np.maximum(square - (total / scale) ** 2 / count, 0) / (count - 1)
        for square, count in sides
    ]
    noise = np.sqrt(
        sum(
            np.maximum(scene.noise, _DESPIKED * scale * np.sqrt(each)) ** 2 / count
            for each, (_, count) in zip(scatters, sides, strict=True)
        )
    )
    # Among many channels the largest of chance's steps is larger, by the law of a Gaussian maximum.
    limit = np.sqrt(tuning.AFTERMATH_LIMIT**2 + 2 * np.log(max(len(channels) / _FEW, 1)))
    least = np.maximum(limit * noise, least_size)
    is_step = by_step > (time @ centred) ** 2 / (time @ time)
    leads_away = (after - before) * np.sign(after - home) > least
    is_new = (
        is_step & leads_away & (np.abs(after - home) > least) & ~scene.is_young & (scene.size > 0)
    )
    if not is_new.any():
        return None
    unusual = np.abs(scene.in_sizes(after - before)) * is_new
    return Finding("step", "mean", n - 1 - int(old[unusual.argmax()]), before, after, unusual)


def turned_noisy(scene: Scene, untold: Mask) -> Finding | None:
    """One of the channels that the event was not about has come to scatter far more than it did."""
    half = len(scene.rows) // 2
    moves = usual_move(scene.filled[-half - 1 :])
    is_new = untold & ~scene.is_young & (scene.size > 0) & (moves > tuning.STANDS_OUT * scene.size)
    if not is_new.any():
        return None
    after = (scene.filled[-half:] - scene.filled[-1]).std(axis=0, ddof=1)
    unusual = scene.in_sizes(after) * is_new
    away = np.abs(scene.filled - middle(scene.filled))[:, unusual.argmax()]
    start = int(np.argmax(away > tuning.STANDS_OUT * scene.size[unusual.argmax()]))
    return Finding("spread", "variance", len(away) - 1 - start, scene.noise, after, unusual)
