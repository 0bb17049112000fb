"""Finds the records of a new kind among the newest, and the region in which they lie.

The *exemplars* are the new records whose nearest neighbours are most often new too. The region is a
union of balls. Each is centred on the mean of an exemplar and its nearest new neighbours, which is
less noisy than one record. The radii are chosen so that the region holds a small share of the older
records.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive.measuring.share import dispersion_of, likeliest_start
from gsr_core.change import MOST_EXAMPLES
from gsr_core.compiled import Floats, Integers
from gsr_core.distances import squared_distances_between
from gsr_core.settings import NOVEL_REACH

EXEMPLARS = 24

_NEIGHBOURS = 10
# Records this close in the stream may be one session, so they do not count as neighbours.
_SESSION = 10
_FEWEST_NEW = 4 * _SESSION
_LEAD = 60  # A new kind begins about so many records before the CUSUM starts to rise.
_OLD_INSIDE = 0.02
_MOST_IN_A_CENTRE = 4


class NewKind(NamedTuple):
    """Records are identified by their indexes in the array that was searched."""

    length: int
    """How many of the newest records follow its start."""
    share: float
    """The share of those that are of the new kind."""
    exemplars: Integers
    centres: Floats
    radii: Floats
    """The squared radii of the balls."""
    inside_before: float
    inside_after: float
    """The shares of the older and of the newer records that lie in its region."""
    dispersion: float
    """See `ShareMove`."""
    examples: Integers
    channel_shares: Floats
    """Each channel's contribution to the difference. They add up to 1."""


def find(records: Floats, rising_for: int, session_radius: float) -> NewKind:
    """`records` is (n, d), the oldest first. The CUSUM has risen over the last `rising_for`."""
    distances = squared_distances_between(records, records)
    places = np.arange(len(records))
    is_session = (np.abs(places[:, None] - places) <= _SESSION) & (distances <= session_radius)
    distances[is_session | (places[:, None] == places)] = np.inf

    longest = min(NOVEL_REACH, 2 * len(records) // 3)
    length = min(rising_for + _LEAD, longest)
    # Twice: the exemplars locate the start, and the start then gives better exemplars.
    for _ in range(2):
        exemplars = _exemplars(records, distances, length)
        centres, to_centres = _centres(records, distances, exemplars)
        radii = _radii(to_centres[:, :-length])
        is_inside = np.asarray((to_centres < radii[:, None]).any(axis=0), np.float64)
        length = max(likeliest_start(is_inside[-longest:], _OLD_INSIDE), _FEWEST_NEW)

    before, after = float(is_inside[:-length].mean()), float(is_inside[-length:].mean())
    after = max(after, before + 1 / length)
    runs = int(np.count_nonzero(np.diff(is_inside[-length:], prepend=0) > 0))
    return NewKind(
        length,
        min((after - before) / (1 - before), 1.0),
        exemplars,
        centres,
        radii,
        before,
        after,
        dispersion_of(length * after * (1 - after), runs),
        _examples(exemplars, is_inside, len(records) - length),
        _channel_shares(records, distances, exemplars, length),
    )


def _exemplars(records: Floats, distances: Floats, length: int) -> Integers:
    """The records that are much nearer to the new records than to the old, the clearest first."""
    new = distances[-length:]
    nearest = np.argpartition(new, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
    is_new = np.arange(len(records)) >= len(records) - length
    youth = is_new.astype(np.float64)
    youth[-length:] = is_new[nearest].mean(axis=1)
    # A record of the new kind also has neighbours whose own neighbours are new.
    scores = youth[nearest].mean(axis=1) + youth[-length:]
    _, distinct = np.unique(records[-length:], axis=0, return_index=True)
    ranked = distinct[np.argsort(-scores[distinct], kind="stable")]
    chance = np.median(scores) if np.median(scores) < 1 else 0.0
    is_clear = scores[ranked] >= (scores.max() + chance) / 2
    count = min(max(int(is_clear.sum()), MOST_EXAMPLES), EXEMPLARS)
    return np.asarray(len(records) - length + ranked[:count])


def _centres(records: Floats, distances: Floats, exemplars: Integers) -> tuple[Floats, Floats]:
    """The balls' centres, and their distances to all records.

    The distance is set to infinity for a record that went into the centre, and for its session.
    Such records lie inside by construction, and would inflate the estimated share of the new kind.
    """
    size = min(max(len(exemplars) // 4, 1), _MOST_IN_A_CENTRE)
    nearest = np.argsort(distances[np.ix_(exemplars, exemplars)], axis=1, kind="stable")
    members = np.column_stack([exemplars, exemplars[nearest[:, : size - 1]]])
    centres = np.rint(records[members].mean(axis=1))  # They are kept as whole numbers.
    to_centres = squared_distances_between(centres, records)
    to_centres[np.isinf(distances[members]).any(axis=1)] = np.inf
    return centres, to_centres


def _radii(to_old: Floats) -> Floats:
    """`to_old` has each centre's distances to the old records. Each radius is in proportion to the
    distance of that centre's nearest few."""
    scales = np.sort(to_old, axis=1)[:, _NEIGHBOURS // 2] + 1
    closeness = (to_old / scales[:, None]).min(axis=0)
    return np.asarray(scales * np.quantile(closeness, _OLD_INSIDE, method="lower"))


def _examples(exemplars: Integers, is_inside: Floats, start: int) -> Integers:
    """The clearest exemplars, of those that lie in another's ball and follow the start."""
    ranked = exemplars[np.argsort(-is_inside[exemplars], kind="stable")]
    return np.asarray(ranked[ranked >= start][:MOST_EXAMPLES])


def _channel_shares(records: Floats, distances: Floats, exemplars: Integers, length: int) -> Floats:
    """Each channel's share of the distance from the exemplars to their nearest old records."""
    nearest = np.argsort(distances[exemplars, :-length], axis=1)[:, :_NEIGHBOURS]
    offsets = records[exemplars] - records[nearest].mean(axis=1)
    squares = np.mean(offsets**2, axis=0)
    return np.asarray(squares / squares.sum() if squares.any() else squares + 1 / len(squares))
