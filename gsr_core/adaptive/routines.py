"""Brief excursions that keep coming back, as those of a nightly job do.

Each channel remembers one size of rise and one of fall, with a credit for how often that has come.
The credit fades, unless the excursion keeps to its interval. Incidents may be alike in size, but
they keep no schedule, and so they seldom add up to a routine.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.frame import LARGEST
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.compiled import Floats, Mask, Singles

STATE = Schema("routines", [("count", "<i8")])  # of the record at which the last excursion began


def _pair(name: str) -> slice:
    """A row for the rises, and one for the falls."""
    first = STATE.singles(name, 2)
    return slice(first, first + 2)


SIZES = _pair("sizes")
VISITS = _pair("visits")  # the credit, as it stood after the last visit
WAITS = _pair("waits")  # records from that visit to the head's count
PERIODS = _pair("periods")  # records from one visit to the next, or 0 before the second


def _sides(moves: Floats) -> Floats:
    return np.asarray(np.clip([moves, -moves], 0, LARGEST))


def _standing(own: Part, start: int) -> tuple[Singles, Singles, Mask]:
    """For an excursion that began at this count: each one's credit, the records since its last
    visit, and whether it is due. It also is after a few visits that were left out or not seen."""
    waits, periods = own.singles[WAITS] + (start - int(own.head.count)), own.singles[PERIODS]
    turns = np.clip(np.round(waits / np.maximum(periods, 1)), 1, tuning.ROUTINE_TURNS)
    is_due = np.abs(waits - turns * periods) < tuning.ROUTINE_SLACK * periods
    fade = np.where(is_due, 1, np.exp(-np.maximum(waits, 0) / tuning.ROUTINE_LIFE))
    return own.singles[VISITS] * fade, waits, is_due


def is_routine(own: Part, finding: Finding, count: int) -> bool:
    """Whether each of the channels that moved most has often done as much."""
    credits = _standing(own, count - int(finding.age))[0]
    sizes = np.where(credits >= tuning.ROUTINE_CREDIT, own.singles[SIZES], 0)
    is_within: Mask = _sides(finding.after - finding.before) <= tuning.ROUTINE_SCATTER * sizes
    largest = finding.unusual.max()
    is_main = finding.unusual >= min(largest, max(largest / 3, tuning.GROSS))
    return finding.kind == "mean" and bool(is_within[:, is_main].all())


def inherit(own: Part, sizes: Floats, count: int) -> None:
    """Take these rises and falls for routines, until a routine's life has passed without them."""
    own.singles[SIZES], own.head.count = sizes, count
    own.singles[VISITS] = (sizes > 0) * tuning.ROUTINE_CREDIT * np.e


def note_visit(own: Part, moves: Floats, start: int) -> None:
    """`moves` are those of an excursion that proved brief, with 0 for the channels that stayed."""
    sizes, visits, periods = (own.singles[rows] for rows in (SIZES, VISITS, PERIODS))
    (credits, waits, is_due), sides = _standing(own, start), _sides(moves)
    is_like = (sides <= tuning.ROUTINE_SCATTER * sizes) & (sizes <= 2 * sides) & (sides > 0)
    earned = np.where(is_due, tuning.ROUTINE_PUNCTUAL, 1)
    sizes[is_like] += ((sides - sizes) / (credits + 1))[is_like]
    visits[is_like] = np.minimum(credits + earned, 2 * tuning.ROUTINE_CREDIT)[is_like]
    periods[is_like & ~is_due] = waits[is_like & ~is_due]
    # One of another size takes the place of a routine only if that is not yet, or no longer, one.
    is_free = credits < np.where(sides > sizes, tuning.ROUTINE_CREDIT, 0.5)
    is_new = (sides > 0) & ~is_like & is_free
    sizes[is_new], visits[is_new], periods[is_new] = sides[is_new], 1, 0
    own.singles[WAITS], own.head.count = np.where(is_like | is_new | (sizes == 0), 0, waits), start
