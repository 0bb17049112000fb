"""Tells a move that is only a few sessions or retries from one that many records support.

A *session* is a run of records that are as near to each other as nearest neighbours are. A *retry*
is a session of equal records.
"""

import numpy as np

from gsr_core.compiled import Floats, Integers
from gsr_core.distances import sum_of_pair_products

LONGEST_SESSION = 50
"""A longer run of similar records is a change."""

SHORTEST_CHANGE = 12
"""Fewer records of one kind may come in a row by chance, even if they are independent."""

RECORDS_BEFORE = 400
"""A move is compared with so many records before it."""

_LOOK_BACK = 3  # A record belongs to a session if it is near one of so many before it.
_SHORTEST_RUN = 4  # Shorter runs occur by chance.
# A long session may look like several. So a key whose records come in sessions needs more of them.
_FEWEST_SESSIONS, _FEWEST_AMONG_SESSIONS = 5, 12
_IN_SESSIONS = 0.7  # Records come in sessions if there are fewer sessions per record than this.
_RETRY_RADIUS = 0.1  # as a share of a session's radius
_SIGNIFICANT = 5.0  # in standard errors


def session_starts(records: Floats, radius: float) -> Integers:
    """The index of each session's first record. `radius` is a squared distance."""
    is_joined = np.zeros(len(records), bool)
    for lag in range(1, _LOOK_BACK + 1):
        is_joined[lag:] |= np.sum((records[lag:] - records[:-lag]) ** 2, axis=1) <= radius
    return np.flatnonzero(~is_joined)


def is_due_to_sessions(records: Floats, radius: float, moved: int, window: int) -> bool:
    """Whether an alarm would not stand if each session were one record.

    Args:
        records: (n, d), standardised, the oldest first.
        radius: The squared distance within which records are of one session.
        moved: How many of the newest records are in the move.
        window: How many of the newest records the alarm rests on.
    """
    count = len(records)
    starts = session_starts(records, radius)
    has_sessions = np.count_nonzero(starts < count - moved) < _IN_SESSIONS * (count - moved)
    if not has_sessions and np.count_nonzero(starts >= count - moved) > _IN_SESSIONS * moved:
        # On such a key, a few similar records in a row are chance. Only retries are merged.
        starts = session_starts(records, radius * _RETRY_RADIUS)
    lengths = np.diff(starts, append=count)
    ends = starts + lengths
    longest = lengths[ends > count - max(window, moved)].max(initial=0)
    if not _SHORTEST_RUN <= longest <= LONGEST_SESSION:
        return False
    is_new = ends > count - moved
    fewest = _FEWEST_AMONG_SESSIONS if has_sessions else _FEWEST_SESSIONS
    if min(is_new.sum(), (~is_new).sum()) < fewest:
        return True
    return not has_shifted(records[starts[~is_new]], records[starts[is_new]])


def has_shifted(old: Floats, new: Floats) -> bool:
    """Whether the mean of `new` is far from that of `old`, in one channel or in all together.

    For the latter, the statistic is the sum of the inner products of all pairs of new records (Chen
    and Qin, 2010). Pairs of old records give its variance, whatever the channels' correlation.
    """
    centre = old.mean(axis=0)
    old, new = old - centre, new - centre
    error = (old.std(axis=0) + 1) * np.sqrt(1 / len(new) + 1 / len(old))
    if np.max(np.abs(new.mean(axis=0)) / error) > _SIGNIFICANT + 1:
        return True
    pairs = len(new) * (len(new) - 1) / 2
    # The sampling error of the centre adds this to each product.
    bias = np.sum(old**2) / len(old) ** 2
    products = sum_of_pair_products(new) - pairs * bias
    scatter = (old @ old.T)[np.triu_indices(len(old), 1)].std()
    return bool(products > 2 * _SIGNIFICANT * scatter * np.sqrt(pairs))
