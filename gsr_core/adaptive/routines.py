"""Brief excursions that keep coming back, as those of a nightly job do.

Each channel remembers one size of rise and one of fall. Only excursions of about that size count
as visits, and the visits fade. So unlike incidents never add up to a routine, and hide nothing.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.frame import LARGEST
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.compiled import Floats, Mask

STATE = Schema("routines", [("count", "<i8")])  # of the record up to which the visits have faded
SIZES = STATE.singles("sizes", 2)  # of a rise, and of a fall
VISITS = STATE.singles("visits", 2)


def _visits(own: Part, count: int) -> Floats:
    fade = np.exp((own.head.count - count) / tuning.ROUTINE_LIFE)
    return np.asarray(own.singles[VISITS : VISITS + 2] * fade)


def _sides(moves: Floats) -> Floats:
    return np.asarray(np.clip([moves, -moves], 0, LARGEST))


def is_routine(own: Part, finding: Finding, count: int) -> bool:
    """Whether each of the channels that moved most has often done as much."""
    sizes = np.where(
        _visits(own, count) >= tuning.ROUTINE_VISITS, own.singles[SIZES : SIZES + 2], 0
    )
    is_within: Mask = _sides(finding.after - finding.before) <= tuning.ROUTINE_SCATTER * sizes
    is_main = finding.unusual >= min(
        finding.unusual.max(), max(finding.unusual.max() / 3, tuning.GROSS)
    )
    return finding.kind == "mean" and bool(is_within[:, is_main].all())


def inherit(own: Part, sizes: Floats, count: int) -> None:
    """Take these rises and falls for routines, until a routine's life has passed without them."""
    own.singles[SIZES : SIZES + 2], own.head.count = sizes, count
    own.singles[VISITS : VISITS + 2] = (sizes > 0) * tuning.ROUTINE_VISITS * np.e


def note_visit(own: Part, moves: Floats, count: int) -> None:
    """`moves` are those of an excursion that proved brief, with 0 for the channels that stayed."""
    sizes, visits, sides = own.singles[SIZES : SIZES + 2], _visits(own, count), _sides(moves)
    is_like = (sides <= tuning.ROUTINE_SCATTER * sizes) & (sizes <= 2 * sides) & (sides > 0)
    # One of another size takes the place of a routine only if that is not yet, or no longer, one.
    is_new = (sides > 0) & ~is_like & (visits < np.where(sides > sizes, tuning.ROUTINE_VISITS, 0.5))
    sizes[:] = np.where(
        is_like, sizes + (sides - sizes) / (visits + 1), np.where(is_new, sides, sizes)
    )
    own.singles[VISITS : VISITS + 2], own.head.count = np.where(is_new, 1, visits + is_like), count
