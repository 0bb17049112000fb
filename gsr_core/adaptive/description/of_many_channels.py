"""Describes a change of many channels as one of whole records, and picks example records."""

import numpy as np

from gsr_core import sentences
from gsr_core.adaptive import tuning
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.change import MOST_EXAMPLES
from gsr_core.compiled import Floats
from gsr_core.small_arrays import quantile

_LEADING_SHARE = 0.1  # A channel with less of the squared severity is not worth naming.
_FEWEST_BEFORE = 5
_CLIP = 4.0  # in each channel's sizes
_USUAL_QUANTILE, _CLEAR_QUANTILE = 0.9, 0.98  # of the earlier records' scores


def has_a_leader(move: Move) -> bool:
    return bool(move.unusual.max() ** 2 >= _LEADING_SHARE * np.sum(move.unusual**2))


def with_examples(move: Move, recent: Recent, takes_records: bool) -> Move:
    """`takes_records` is whether records are treated as wholes, as embeddings are."""
    split = len(recent.rows) - 1 - move.age
    # In a wide record, a slight move of a few channels is usually the visible part of a move of
    # many.
    is_slight = np.count_nonzero(move.unusual) > 1 and move.unusual.max() < tuning.STANDS_OUT
    is_of_records = takes_records and (is_slight or move.is_of_many)
    is_of_many = is_of_records or np.count_nonzero(move.unusual) > tuning.MANY
    if not is_of_many or split < _FEWEST_BEFORE:
        return move
    scores = recent.in_sizes(recent.filled - recent.filled[:split].mean(axis=0))
    scores = np.clip(scores, -_CLIP, _CLIP)
    old, new = scores[:split], scores[split:][: move.lasted or None]
    if move.kind == "mean":
        old_ranks, new_ranks = _along_the_shift(old, new)
    else:
        direction = 1 if np.sum(move.after - move.before) > 0 else -1
        old_ranks, new_ranks = (direction * np.sum(side**2, axis=1) for side in (old, new))

    _, distinct = np.unique(new, axis=0, return_index=True)
    best = distinct[np.argsort(-new_ranks[distinct], kind="stable")[:MOST_EXAMPLES]]
    is_clear = new_ranks[best] > quantile(old_ranks, _CLEAR_QUANTILE)
    best = best[: max(int(is_clear.sum()), 1)]
    move = move._replace(examples=tuple((move.age - best).tolist()))
    if has_a_leader(move) and not is_of_records:
        return move
    if move.kind == "variance":
        how = "noisier" if direction > 0 else "steadier"
        return move._replace(headline=f"many channels became {how} together")
    beyond = np.mean(new_ranks > quantile(old_ranks, _USUAL_QUANTILE))
    share = max((beyond - (1 - _USUAL_QUANTILE)) / _USUAL_QUANTILE, 1 / len(new))
    describe = sentences.of_a_new_kind if takes_records else sentences.of_a_joint_shift
    return move._replace(headline=describe(float(share), len(new)))


def _along_the_shift(old: Floats, new: Floats) -> tuple[Floats, Floats]:
    """Each record's projection onto the shift of the mean.

    A record is left out of its own side's mean, or it would partly be projected onto itself.
    """
    old_mean, new_mean = old.mean(axis=0), new.mean(axis=0)
    others_old = (old.sum(axis=0) - old) / (len(old) - 1)
    others_new = (new.sum(axis=0) - new) / (len(new) - 1) if len(new) > 1 else new
    return (
        np.sum((old - others_old) * (new_mean - others_old), axis=1),
        np.sum((new - old_mean) * (others_new - old_mean), axis=1),
    )
