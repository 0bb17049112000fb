"""The events that are still open, and whether their channels have come back."""

from typing import get_args

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene
from gsr_core.adaptive.frame import Frame
from gsr_core.change import Pattern
from gsr_core.compiled import Floats, Record, kernel
from gsr_core.medians import median, middle

OPEN, CHANNELS = 4, 3
PATTERNS: tuple[Pattern, ...] = get_args(Pattern)

# What an event is followed by. One that is too faint to follow is closed only by another alarm.
NOTHING, LEVEL, TRAVEL = range(3)

HEAD = np.dtype(
    [
        ("count", "<i8", (OPEN,)),  # of the record that raised it; 0 for an empty place
        ("pattern", "<i4", (OPEN,)),
        ("is_told", "<i8", (OPEN,)),
        ("is_variance", "<i4", (OPEN,)),
        ("followed", "<i4", (OPEN,)),
        ("back_for", "<i4", (OPEN,)),  # records in a row for which its channels have been back
        ("leaving_for", "<i4", (OPEN,)),  # records since its leader was last clearly away
        ("severity", "<f8", (OPEN,)),
        ("channels", "<i4", (OPEN, CHANNELS)),  # the leading ones, and then -1
        ("home", "<f8", (OPEN, CHANNELS)),  # their `before` and `after`
        ("away", "<f8", (OPEN, CHANNELS)),
        ("home_travel", "<f8", (OPEN, CHANNELS)),
    ]
)


@kernel
def follow(own: Record, frame: Frame) -> bool:
    """Take the newest record. True if an event is over.

    That waits for the end of a block, when the views can tell if another change has just begun.
    """
    is_over = False
    for i in range(OPEN):
        if own.count[i] and own.followed[i] != NOTHING:
            is_back = True
            for j in range(CHANNELS):
                is_back = is_back and (own.channels[i, j] < 0 or _is_back(own, i, j, frame))
            own.back_for[i] = own.back_for[i] + 1 if is_back else 0
            is_over |= own.back_for[i] >= tuning.BACK_ROWS
            way = _way(own, i, 0, frame.doubles[at.SMOOTH, own.channels[i, 0]])
            is_away = own.followed[i] == TRAVEL or way > 1 - tuning.BACK_SHARE
            own.leaving_for[i] = 0 if is_away else own.leaving_for[i] + 1
            # A level that creeps back may only be following the time of day.
            if own.leaving_for[i] > tuning.LONGEST_RETURN:
                own.count[i] = 0
    return bool(is_over and frame.head.count % at.BLOCK == 0)


@kernel
def _way(own: Record, i: int, j: int, value: float) -> float:
    """0 at home, and 1 where the event found the channel."""
    return float((value - own.home[i, j]) / (own.away[i, j] - own.home[i, j]))


@kernel
def _is_back(own: Record, i: int, j: int, frame: Frame) -> bool:
    c = own.channels[i, j]
    if own.followed[i] == LEVEL:
        return abs(_way(own, i, j, frame.doubles[at.SMOOTH, c])) < tuning.BACK_SHARE
    total, moves = 0.0, 0
    for lag in range(tuning.HOLD_OFF):
        newer, older = (
            (frame.head.count - lag) % at.RECENT,
            (frame.head.count - lag - 1) % at.RECENT,
        )
        move = abs(frame.doubles[at.RING + newer, c] - frame.doubles[at.RING + older, c])
        if move == move:
            total, moves = total + move, moves + 1
    usual = own.home_travel[i, j] * moves
    return bool(usual / tuning.BACK_NOISE < total < usual * tuning.BACK_NOISE)


def begin(
    own: Record, finding: Finding, scene: Scene, count: int, severity: float, is_told: bool
) -> None:
    """Open an event. It ends those whose leading channel it has taken somewhere else."""
    for i in _open(own):
        c = own.channels[i, 0]
        if PATTERNS[own.pattern[i]] == "untimely":
            continue
        if finding.unusual[c] and finding.kind == "mean" and not own.is_variance[i]:
            own.count[i] *= _way(own, i, 0, finding.after[c]) > 0.5
        elif finding.unusual[c] >= tuning.STANDS_OUT:
            own.count[i] = 0
    home = (
        finding.before
        if finding.expected is None or finding.pattern == "step"
        else finding.expected
    )
    leaders = np.argsort(-finding.unusual, kind="stable")[:CHANNELS]
    leaders = leaders[
        (finding.unusual[leaders] >= finding.unusual.max() / 3) & (home != finding.after)[leaders]
    ]
    if not len(leaders):
        return
    is_clear = finding.unusual[leaders] >= tuning.FOLLOWED
    if finding.kind == "variance":
        is_clear &= finding.after[leaders] > tuning.FOLLOWED_NOISE * home[leaders]
    is_followed = is_clear[0] and finding.pattern in ("step", "spread")
    leaders = leaders[is_clear] if is_followed else leaders[:1]
    i, n = int(own.count.argmin()), len(leaders)
    own.count[i], own.pattern[i], own.severity[i] = count, PATTERNS.index(finding.pattern), severity
    own.is_variance[i], own.back_for[i], own.leaving_for[i] = finding.kind == "variance", 0, 0
    own.is_told[i] = is_told
    own.followed[i] = is_followed * (TRAVEL if finding.kind == "variance" else LEVEL)
    own.channels[i], own.channels[i, :n] = -1, leaders
    own.home[i, :n], own.away[i, :n] = home[leaders], finding.after[leaders]
    own.home_travel[i, :n] = scene.noise[leaders] * 2 / np.sqrt(np.pi)


def _open(own: Record) -> list[int]:
    """The oldest first."""
    return [i for i in np.argsort(own.count).tolist() if own.count[i]]


def new_part_of(own: Record, finding: Finding, told: Floats) -> Finding | None:
    """The part of a return that is none: a gross step in channels that no event had moved.

    `told` has the largest step that an event has lately found in each channel.
    """
    is_new = told < tuning.BACK_SHARE * np.abs(finding.after - finding.before)
    is_new[[c for i in _open(own) for c in own.channels[i].tolist() if c >= 0]] = False
    unusual = finding.unusual * is_new
    is_gross = unusual.max() >= max(finding.unusual.max() / 2, tuning.GROSS)
    is_step = finding.pattern == "step"
    return finding._replace(unusual=unusual, seen_before=0) if is_step and is_gross else None


def undone_by(own: Record, finding: Finding) -> int | None:
    """The open event whose channels this finding brings back, if there is one."""
    return next((i for i in _open(own) if not finding.lasted and _undoes(own, i, finding)), None)


def _undoes(own: Record, i: int, finding: Finding) -> bool:
    channels = [c for c in own.channels[i].tolist() if c >= 0]
    c, pattern = channels[0], PATTERNS[own.pattern[i]]
    is_about_it = finding.unusual[c] >= finding.unusual.max() / 2
    if pattern == "untimely":
        return bool(is_about_it and finding.pattern == "recovered")
    if finding.pattern not in ("step", "spread", "woke", pattern) or finding.pattern == "stuck":
        return False
    if pattern == "stuck":
        return bool(is_about_it)
    if pattern == "apart":
        usual = finding.before if finding.expected is None else finding.expected
        way = _way(own, i, 0, own.away[i, 0] + finding.after[c] - usual[c])
        is_level = finding.kind == "mean" and not own.is_variance[i]
        return bool(is_about_it and is_level and abs(way) < 0.5)
    if (finding.kind == "variance") != own.is_variance[i]:
        return False
    # The end of a slight event is of its own size. A far larger move is news, wherever it ends.
    least_way, most_way = 0.5, np.inf if own.followed[i] else 1 / tuning.BACK_SHARE
    if own.is_variance[i]:
        # Spreads are measured on a few rows. So which channel leads is largely chance, and the
        # one that led the event was overstated. It is enough that the change goes the other way.
        change = (finding.after - finding.before)[finding.leader]
        is_about_it |= change * (own.away[i, 0] - own.home[i, 0]) < 0
        least_way, most_way = tuning.BACK_SHARE, np.inf
    ways = [abs(_way(own, i, j, finding.after[c])) for j, c in enumerate(channels)]
    was_away = least_way < _way(own, i, 0, finding.before[c]) < most_way
    return bool(is_about_it and was_away and max(ways) < tuning.BACK_SHARE)


def over(own: Record) -> int | None:
    """The open event whose channels have been back for long enough, if there is one."""
    return next((i for i in _open(own) if own.back_for[i] >= tuning.BACK_ROWS), None)


def return_of(own: Record, i: int, scene: Scene) -> Finding:
    """How the channels of an event that is over came back."""
    is_level = own.followed[i] == LEVEL
    count = min(own.back_for[i] + (1 if is_level else tuning.HOLD_OFF - 1), 2 * tuning.HOLD_OFF)
    rows = scene.rows[-min(count, at.RECENT) :]
    after = (
        median(rows, scene.filled[-1])
        if is_level
        else (scene.filled[-len(rows) :] - scene.filled[-1]).std(axis=0, ddof=1)
    )
    before = after.copy()
    for k in (
        k for k in _open(own) if own.count[k] >= own.count[i] and own.followed[k] == own.followed[i]
    ):
        is_shared = np.isin(own.channels[k], own.channels[i]) & (own.channels[k] >= 0)
        before[own.channels[k, is_shared]] = own.away[k, is_shared]
    unusual = np.abs(scene.in_sizes(after - before))
    return Finding(
        "recovered", "mean" if is_level else "variance", count - 1, before, after, unusual
    )


def close(own: Record, i: int) -> None:
    """The later events of the same leading channel end with it."""
    own.count[(own.count >= own.count[i]) & (own.channels[:, 0] == own.channels[i, 0])] = 0


def lasting(own: Record, count: int, rows: Floats) -> int | None:
    """The event of the record with this count, if it still stands in `rows`, the newest."""
    for i in np.flatnonzero(own.count == count).tolist():
        values = rows[:, own.channels[i, 0]]
        values = values[values == values]
        if len(values) < 2 or PATTERNS[own.pattern[i]] not in ("step", "spread"):
            return int(i)
        now = (values - values[0]).std() if own.is_variance[i] else middle(values)
        if _way(own, i, 0, now) > 0.5:
            return int(i)
    return None


def rearrange(own: Record, places: dict[int, int]) -> None:
    """`places` gives each channel that stays its new position."""
    own.channels[:] = [[places.get(c, -1) for c in each] for each in own.channels.tolist()]
    own.count[own.channels[:, 0] < 0] = 0
