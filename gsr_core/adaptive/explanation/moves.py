"""Finds the change behind an alarm: where it began, its kind, and the channels that moved.

A gross move is read off the path of the channel that moved most. A faint one is fitted.
"""

import numpy as np

from gsr_core import explain as fits
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene
from gsr_core.change import Kind
from gsr_core.compiled import Floats, Mask
from gsr_core.medians import despiked, median, middle
from gsr_core.moves import SIGNIFICANT, measure_moves, with_gaps_filled

_BEFORE = 16  # rows that show the level before a gross move
_NEWEST = 3  # rows that show where it has got to


def find(scene: Scene, window: int, suspect: int) -> Finding:
    """The change within the newest `window` rows. `suspect` is a channel that has moved, or -1."""
    finding = _read(scene, window, suspect, tuning.HOLD_OFF)
    if finding.age < tuning.HOLD_OFF:
        return finding
    # A burst that began before those rows, and has just ended, is fitted as a step or spread.
    burst = _read(scene, window, suspect, finding.age + at.BLOCK)
    c = burst.leader
    miss = middle(scene.filled[-finding.age :, c]) - burst.after[c]
    has_stood_there = abs(miss) < abs(burst.after[c] - burst.before[c]) / 4
    return burst if burst.lasted and has_stood_there else finding


def _read(scene: Scene, window: int, suspect: int, reach: int) -> Finding:
    """A gross move is looked for in the newest `reach` rows."""
    reach = min(reach, len(scene.rows) - at.BLOCK)
    base = median(scene.rows[-reach - _BEFORE : -reach + at.BLOCK], scene.filled[0])
    away = scene.in_sizes(scene.filled[-reach:] - base)
    smooth = away if scene.counts_spikes else despiked(away)
    peaks = scene.ranked(np.abs(smooth).max(axis=0))
    # If the alarm is about one channel, a blip in another does not explain it.
    if (peaks.max() if suspect < 0 else peaks[suspect]) < tuning.STANDS_OUT:
        return fitted(scene, window, suspect)

    c, standing_out = int(peaks.argmax()), peaks >= max(peaks.max() / 2, tuning.STANDS_OUT)
    top = int(np.abs(smooth[:, c]).argmax())
    path, peak = away[:, c] * np.sign(smooth[top, c]), abs(smooth[top, c])
    is_back = np.abs(away[:, standing_out]) < np.maximum(peaks[standing_out] * tuning.BACK_SHARE, 2)
    end = int(np.flatnonzero(~is_back.all(axis=1)).max()) + 1
    is_over = reach - end >= 2
    start = int(np.argmax(np.abs(smooth[:, c]) >= max(peak / 3, tuning.STANDS_OUT)))
    # The leader may have wandered that way before, so its companions must have set out too.
    on_its_way = np.minimum(np.abs(path), np.abs(away[:, standing_out]).mean(axis=1))
    while start and on_its_way[start - 1] > max(peak / 12, 2.5):
        start -= 1
    if not is_over:
        since = away[start:, standing_out]
        against = np.minimum(
            *(np.sum(np.maximum(side, 0) ** 2, axis=0) for side in (since, -since))
        )
        if against.sum() > tuning.BOTH_WAYS * np.sum(since**2):
            return fitted(scene, window, suspect, "variance")
        if peak < tuning.GROSS:
            finding = fitted(scene, window, c if standing_out.sum() == 1 else suspect)
            is_leaving = is_back[-1].all() and reach - start < tuning.LONGEST_WAIT
            return finding._replace(is_under_way=finding.is_under_way or is_leaving)

    is_far = (path >= peak / 2) & (np.arange(reach) >= start)
    arrived, noise = middle(path[-_NEWEST:]), scene.in_sizes(scene.noise)[c]
    if arrived > 0.9 * peak:  # The rows on the way to a level are no part of it.
        is_far &= np.maximum.accumulate(is_far & (path >= arrived - 2 * noise))
        is_far[-1] = True
    finding = _excursion(scene, reach - start, is_far, suspect if suspect >= 0 else c)
    if is_over:
        lasted = max(end - start, 1)
        return finding._replace(lasted=lasted, pattern="spike" if lasted == 1 else "step")
    last = path[-tuning.PLATEAU :]
    is_level = np.ptp(last) < max(4 * noise, peak / 10) and last.min() > peak / 2
    return finding._replace(is_under_way=not is_level and reach - start < tuning.LONGEST_WAIT)


def _excursion(scene: Scene, count: int, is_far: Mask, sure: int) -> Finding:
    """It began `count` rows ago. `is_far` marks those of the newest rows that are to be quoted."""
    old, new = scene.rows[-count - _BEFORE : -count], scene.rows[-len(is_far) :][is_far]
    before = median(old, scene.filled[-count - 1])
    after = median(new, before)
    unusual = significant(scene, after - before, len(old), len(new), sure)
    return Finding("step", "mean", count - 1, before, after, unusual)


def significant(scene: Scene, moves: Floats, old: int, new: int, sure: int = -1) -> Floats:
    """The sizes of moves between medians of so many rows, or 0 where chance explains them."""
    error = np.hypot(scene.noise * np.sqrt(np.pi / 2 * (1 / old + 1 / new)), scene.wander / 2)
    has_moved = (np.abs(moves) > SIGNIFICANT * error) | (np.arange(len(moves)) == sure)
    sizes = np.abs(scene.in_sizes(moves))
    return scene.ranked(
        np.where(has_moved | (not has_moved.any()) & (sizes == sizes.max()), sizes, 0.0)
    )


def fitted(scene: Scene, window: int, suspect: int, kind: Kind | None = None) -> Finding:
    """The likelier of a step and a change of spread, at the split that fits best."""
    rows = scene.rows if scene.counts_spikes else _without_wild_values(scene)
    filled = with_gaps_filled(rows)
    filled -= filled[0]
    scale = np.maximum(np.hypot(scene.noise, scene.wander / 2), scene.size / 4)
    furthest = np.abs(filled).max(axis=0)
    scaled = filled / np.maximum(scale, 1e-2 * furthest * (scale == 0) + 1e-6 * furthest + 1e-300)
    scaled = scaled[:, [suspect]] if suspect >= 0 else scaled * ~scene.is_young
    weights = np.ones(scaled.shape[1])
    if kind:
        split = fits.locate_spread(scaled, window)
    else:
        kind, split = fits.locate(scaled, window, weights, 0 * weights)
    split = max(split, 1)
    if suspect >= 0 and np.isnan(rows[-at.RECENT :, suspect]).mean() > 0.4:
        kind, split = "mean", fits.locate_step(scaled, window)  # So few values show no spread.
    usual = scene.noise, scene.wander / 2, scene.size
    moves = measure_moves(rows, split, kind, *usual, sure=suspect)
    if kind == "variance" and not moves.is_clear:
        # Rather than name a channel whose spread has hardly changed, name one that has stepped.
        step = measure_moves(rows, split, "mean", np.maximum(scene.noise, moves.after), *usual[1:])
        moves = step if step.is_clear else moves
    age = len(rows) - 1 - split
    return Finding(
        "step" if moves.kind == "mean" else "spread" if scene.size[moves.leader] else "woke",
        moves.kind,
        age,
        moves.before,
        moves.after,
        scene.ranked(moves.unusual),
        is_under_way=age < tuning.FAINT_WAIT,
    )


def _without_wild_values(scene: Scene) -> Floats:
    """A value is wild if it is far from its neighbours, and no other of its channel is."""
    smooth = despiked(scene.filled)
    away = np.abs(scene.filled - smooth)
    is_wild = away > tuning.GROSS * scene.size
    if not is_wild.any():
        return scene.rows
    is_wild &= (away > tuning.STANDS_OUT * scene.size).sum(axis=0) == 1
    return np.where(is_wild & (scene.rows == scene.rows), smooth, scene.rows)
