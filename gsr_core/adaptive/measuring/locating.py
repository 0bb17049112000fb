"""Finds the change behind an alarm: where it began, its kind, and the channels that moved.

A large move is read directly from the values of the channel that moved most. For a faint one, a
step and a change of variance are fitted by maximum likelihood.
"""

import numpy as np

from gsr_core import explain as fits
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.change import Kind
from gsr_core.compiled import Floats, Mask
from gsr_core.medians import despiked, median, middle
from gsr_core.moves import SIGNIFICANT, measure_moves, with_gaps_filled

BEFORE = 16  # the rows that give the level before a large move
NEWEST = 3  # the rows that give the level after it


def find(recent: Recent, window: int, suspect: int) -> Move:
    """The change within the newest `window` rows. `suspect` is a channel that has moved, or -1."""
    move = _read(recent, window, suspect, tuning.HOLD_OFF)
    if move.age < tuning.HOLD_OFF:
        return move
    # A burst that began before those rows, and has just ended, would be fitted as a step or a
    # spread.
    burst = _read(recent, window, suspect, move.age + at.BLOCK)
    c = burst.leader
    miss = middle(recent.filled[-move.age :, c]) - burst.after[c]
    has_stood_there = abs(miss) < abs(burst.after[c] - burst.before[c]) / 4
    return burst if burst.lasted and has_stood_there else move


def _read(recent: Recent, window: int, suspect: int, reach: int) -> Move:
    """Look for a large move in the newest `reach` rows."""
    reach = min(reach, len(recent.rows) - at.BLOCK)
    base = median(recent.rows[-reach - BEFORE : -reach + at.BLOCK], recent.filled[0])
    away = recent.in_sizes(recent.filled[-reach:] - base)
    smooth = away if recent.counts_spikes else despiked(away)
    peaks = recent.ranked(np.abs(smooth).max(axis=0))
    # If the alarm is about one channel, a blip in another does not explain it.
    if (peaks.max() if suspect < 0 else peaks[suspect]) < tuning.STANDS_OUT:
        return fitted(recent, window, suspect)

    c, standing_out = int(peaks.argmax()), peaks >= max(peaks.max() / 2, tuning.STANDS_OUT)
    top = int(np.abs(smooth[:, c]).argmax())
    path, peak = away[:, c] * np.sign(smooth[top, c]), abs(smooth[top, c])
    is_back = np.abs(away[:, standing_out]) < np.maximum(peaks[standing_out] * tuning.NEAR_SHARE, 3)
    end = int(np.flatnonzero(~is_back.all(axis=1)).max()) + 1
    is_over = reach - end >= 2
    start = int(np.argmax(np.abs(smooth[:, c]) >= max(peak / 3, tuning.STANDS_OUT)))
    # The leader may have wandered in that direction earlier, so other channels must have begun to
    # move too.
    on_its_way = np.minimum(np.abs(path), np.abs(away[:, standing_out]).mean(axis=1))
    while start and on_its_way[start - 1] > max(peak / 12, 2.5):
        start -= 1
    if not is_over:
        since = away[start:, standing_out]
        against = np.minimum(
            *(np.sum(np.maximum(side, 0) ** 2, axis=0) for side in (since, -since))
        )
        if against.sum() > tuning.BOTH_WAYS * np.sum(since**2):
            return fitted(recent, window, suspect, "variance")
        if peak < tuning.GROSS:
            move = fitted(recent, window, c if standing_out.sum() == 1 else suspect)
            is_leaving = is_back[-1].all() and reach - start < tuning.PERSISTENCE
            return move._replace(is_under_way=move.is_under_way or is_leaving)

    is_far = (path >= peak / 2) & (np.arange(reach) >= start)
    arrived, noise = middle(path[-NEWEST:]), recent.in_sizes(recent.noise)[c]
    if arrived > 0.9 * peak:  # The rows of the transition are left out of the new level.
        is_far &= np.maximum.accumulate(is_far & (path >= arrived - 2 * noise))
        is_far[-1] = True
    move = _excursion(recent, reach - start, is_far, suspect if suspect >= 0 else c)
    if is_over:
        lasted = max(end - start, 1)
        # Until a few more quiet rows have come, it may be the start of a rise in noise.
        move = move._replace(lasted=lasted, is_under_way=reach - end <= at.BLOCK)
        return move._replace(pattern="spike" if lasted == 1 else "step")
    last = path[-at.BLOCK :]
    is_level = np.ptp(last) < max(4 * noise, peak / 10) and last.min() > peak / 2
    return move._replace(is_under_way=not is_level and reach - start < tuning.PERSISTENCE)


def _excursion(recent: Recent, count: int, is_far: Mask, sure: int) -> Move:
    """A move that began `count` rows ago. Its level is that of the rows marked in `is_far`."""
    old, new = recent.rows[-count - BEFORE : -count], recent.rows[-len(is_far) :][is_far]
    before = median(old, recent.filled[-count - 1])
    after = median(new, before)
    unusual = significant(recent, after - before, old, new, sure)
    return Move("step", "mean", count - 1, before, after, unusual)


def significant(recent: Recent, moves: Floats, old: Floats, new: Floats, sure: int = -1) -> Floats:
    """The sizes of the moves between the medians of these rows, or 0 where not significant."""
    old_count, new_count = (np.maximum(np.sum(~np.isnan(rows), axis=0), 1) for rows in (old, new))
    error = recent.noise * np.sqrt(np.pi / 2 * (1 / old_count + 1 / new_count))
    error = np.hypot(error, recent.wander / 2)
    has_moved = (np.abs(moves) > SIGNIFICANT * error) | (np.arange(len(moves)) == sure)
    sizes = np.abs(recent.in_sizes(moves))
    return recent.ranked(
        np.where(has_moved | (not has_moved.any()) & (sizes == sizes.max()), sizes, 0.0)
    )


def fitted(recent: Recent, window: int, suspect: int, kind: Kind | None = None) -> Move:
    """The likelier of a step and a change of spread, at the split that fits best."""
    rows = recent.rows if recent.counts_spikes else _without_outliers(recent)
    filled = with_gaps_filled(rows)
    filled -= filled[0]
    scale = np.maximum(np.hypot(recent.noise, recent.wander / 2), recent.size / 4)
    furthest = np.abs(filled).max(axis=0)
    scaled = filled / np.maximum(scale, 1e-2 * furthest * (scale == 0) + 1e-6 * furthest + 1e-300)
    scaled = scaled[:, [suspect]] if suspect >= 0 else scaled * ~recent.is_young
    weights = np.ones(scaled.shape[1])
    if kind:
        split = fits.locate_spread(scaled, window)
    else:
        kind, split = fits.locate(scaled, window, weights, 0 * weights)
    split = max(split, 1)
    if suspect >= 0 and np.isnan(rows[-tuning.HOLD_OFF :, suspect]).mean() > 0.4:
        # So few values cannot show a change of variance.
        kind, split = "mean", fits.locate_step(scaled, window)
    usual = recent.noise, recent.wander / 2, recent.size
    moves = measure_moves(rows, split, kind, *usual, sure=suspect)
    if kind == "variance" and not moves.is_clear:
        # Rather than name a channel whose spread has hardly changed, name one that has stepped.
        step = measure_moves(rows, split, "mean", np.maximum(recent.noise, moves.after), *usual[1:])
        moves = step if step.is_clear else moves
    age = len(rows) - 1 - split
    jumper, count = _lone_jump(recent, suspect, window)
    if count and (moves.kind == "variance" or abs(count - 1 - age) > 1):
        return _excursion(recent, count, np.ones(count, bool), jumper)
    # If the noise rose before these rows, compare it with the channel's usual noise instead.
    was_noisy = np.minimum(moves.before, moves.after) > tuning.STEP_FROM * recent.size
    was_noisy &= (recent.size > 0) & (moves.kind == "variance") & (moves.unusual > 0)
    if was_noisy.any():
        rise = np.where(was_noisy, recent.in_sizes(moves.after - recent.noise), moves.unusual)
        age = len(rows) - 1 if was_noisy[rise.argmax()] else age
        moves = moves._replace(before=np.where(was_noisy, recent.noise, moves.before), unusual=rise)
    is_one_channel = not moves.is_diffuse or np.count_nonzero(moves.unusual) <= fits.TOP_CHANNELS
    is_spread = moves.kind == "variance" and is_one_channel
    if is_spread and (burst := _burst_of(recent, moves.leader, window)):
        # A few quiet rows are no proof that it is over.
        return burst._replace(is_under_way=burst.age - burst.lasted < tuning.PERSISTENCE)
    return Move(
        "step" if moves.kind == "mean" else "spread" if recent.size[moves.leader] else "woke",
        moves.kind,
        age,
        moves.before,
        moves.after,
        recent.ranked(moves.unusual),
        is_under_way=age < tuning.PERSISTENCE // 2,
        is_diffuse=moves.is_diffuse,
    )


def _lone_jump(recent: Recent, suspect: int, window: int) -> tuple[int, int]:
    """Look for one jump that outweighs all other moves of its channel.

    On a slope, a step may be fitted as a spread or at the wrong row, and this corrects that.
    Returns the channel, and the rows since the jump, or 0 if there is none.
    """
    jumps = (
        np.diff(recent.filled[-window:], axis=0) / np.where(recent.noise, recent.noise, np.inf)
    ) ** 2
    largest, counts = jumps.max(axis=0), len(jumps) - jumps.argmax(axis=0)
    is_lone = (largest > np.maximum(0.75 * jumps.sum(axis=0), tuning.GROSS**2)) & (
        counts >= at.BLOCK
    )
    c = suspect if suspect >= 0 else int(np.argmax(np.where(is_lone, largest, 0)))
    return c, int(counts[c] * is_lone[c])


def _burst_of(recent: Recent, c: int, window: int) -> Move | None:
    """A finished stretch at another level, if it explains most of the variance of channel `c`."""
    away = recent.filled[-window - BEFORE :, c] - middle(recent.filled[:, c])
    sums = np.concatenate([[0], np.cumsum(away)])
    lengths = np.subtract.outer(np.arange(len(sums)), np.arange(len(sums)))
    explained = np.subtract.outer(sums, sums) ** 2 / np.where(lengths >= NEWEST, lengths, np.inf)
    end, start = map(int, np.unravel_index(explained[:-NEWEST].argmax(), explained.shape))
    excess = np.sum(away**2) - len(away) * recent.size[c] ** 2
    # Noise has runs of one sign too, but no such run explains most of its variance.
    if start == 0 or not explained[end, start] > max(
        0.85 * excess, (SIGNIFICANT * recent.size[c]) ** 2
    ):
        return None
    count = len(away) - start
    if count >= len(recent.rows):
        return None
    return _excursion(recent, count, np.arange(count) < end - start, c)._replace(lasted=end - start)


def _without_outliers(recent: Recent) -> Floats:
    """An outlier is a value far from its neighbours, in a channel with no other such value."""
    smooth = despiked(recent.filled)
    away = np.abs(recent.filled - smooth)
    is_outlier = away > tuning.GROSS * recent.size
    if not is_outlier.any():
        return recent.rows
    is_outlier &= (away > tuning.STANDS_OUT * recent.size).sum(axis=0) == 1
    return np.where(is_outlier & (recent.rows == recent.rows), smooth, recent.rows)


def step_of(recent: Recent, c: int, window: int) -> Move:
    """The step that channel `c` is known to have made within the newest `window` rows."""
    values = despiked(recent.filled[-window - BEFORE :, [c]])
    count = len(values) - fits.locate_step(values - values[0], min(window, len(values) - 1))
    return _excursion(recent, count, np.ones(count, bool), c)


def as_step_if_woken_to_a_level(recent: Recent, move: Move) -> Move:
    """Describe a constant channel that now varies around another level as a step.

    By likelihood, any noise after a constant is an infinite change of variance. But an error count
    that goes from 0 to about 500 has above all risen, and it recovers when it falls.
    """
    if move.pattern not in ("woke", "spread"):
        return move
    c = move.leader
    values = recent.filled[-at.RECENT :, c]
    split = int(np.argmax(values != values[0]))
    if not BEFORE <= split <= len(values) - NEWEST:
        return move
    new = values[split:]
    if abs(middle(new) - values[0]) <= 2 * new.std(ddof=1):
        return move
    step = _excursion(recent, len(new), np.ones(len(new), bool), c)
    return step._replace(is_under_way=move.is_under_way)
