"""Have the shares of a category's values changed?

A category keeps its newest values in a ring, and decaying counts of the older ones. For each value
and each of a few windows, a G-test (the likelihood ratio of a 2×2 table) compares the window with
all that came before it. G is divided by the overdispersion that runs of the value cause, so that a
session or a retry counts about once.
"""

import math

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring.share import ShareMove, dispersion_of, likeliest_start
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, ShareTest, offer
from gsr_core.compiled import Floats, Integers, Records, kernel

MOST_VALUES = 48
"""So many values of a category are counted separately. Rarer ones are not tested."""

_OTHER, _SLOTS = MOST_VALUES, MOST_VALUES + 1
_RING, _WINDOWS = 640, (32, 64, 128, 256, 512)
_TEST_EVERY = 16
_FEWEST_BEFORE = 64
_RUN_MEMORY = 0.99  # from one test to the next
_CANDIDATES, _VOTES_FOR_A_SLOT = 16, 8
_RARE = 0.01  # A value under this share gives up its slot, once it is no longer in the ring.
# With enough records any change is significant. These are the least that are worth an event.
_LEAST_DIFFERENCE, _LEAST_EFFECT = 0.03, 0.2  # as a share, and as Cohen's h

STATE = Schema("categories", [("evidence", EVIDENCE), ("slot", "<i8")])  # the value of the evidence
CODES = STATE.doubles("codes", MOST_VALUES, np.nan)  # the value in each slot, or NaN if it is free
TAKEN = STATE.doubles("taken")  # readings since the ring was last empty
CANDIDATES = STATE.doubles("candidates", _CANDIDATES)  # frequent values that have no slot
VOTES = STATE.singles("votes", _CANDIDATES)
KEPT = STATE.singles("kept")  # how many of the readings are in the ring
IS_OFF = STATE.singles("is_off")  # 1 from a reported change until its last value is back
RUNS = STATE.singles("runs")  # a decaying count of runs of equal readings, ...
# ... and of the runs that independent readings would have
INDEPENDENT_RUNS = STATE.singles("independent_runs")
COUNTS = STATE.singles("counts", _SLOTS)  # of the readings that have left the ring
BASELINE = STATE.singles("baseline", _SLOTS)  # all counts before the last reported change
RING = STATE.singles("ring", _RING)  # each reading's slot, at its number modulo _RING


@kernel
def take(own: Part, frame: Frame) -> None:
    is_test_due = frame.head.count % _TEST_EVERY == 0
    if is_test_due:
        own.head.evidence.score = 0.0
    categories = 0.0
    for c in range(len(frame.given)):
        categories += frame.singles[at.IS_CATEGORY, c]
    for c in range(len(frame.given)):
        if frame.singles[at.IS_CATEGORY, c]:
            if frame.given[c] == frame.given[c]:
                _append(own, c, _slot_of(own, c, frame.given[c]))
            if is_test_due:
                _test(own, frame, c, categories)


@kernel
def _slot_of(own: Part, c: int, code: float) -> int:
    """A new value takes a free slot. With none free, it takes the rarest value's slot once it is
    the most frequent of the values without one."""
    free = _OTHER
    for slot in range(MOST_VALUES):
        known = own.doubles[CODES + slot, c]
        if known == code:
            return slot
        if known != known and free == _OTHER:
            free = slot
    if free == _OTHER and _is_surging(own, c, code):
        free = _free_rarest_slot(own, c)
    if free != _OTHER:
        own.doubles[CODES + free, c] = code
    return free


@kernel
def _is_surging(own: Part, c: int, code: float) -> bool:
    """Count a value that has no slot, by Misra and Gries's (1982) search for frequent items."""
    rows, empty = own.singles, -1
    for i in range(_CANDIDATES):
        if rows[VOTES + i, c] and own.doubles[CANDIDATES + i, c] == code:
            rows[VOTES + i, c] = (rows[VOTES + i, c] + 1) % _VOTES_FOR_A_SLOT
            return bool(rows[VOTES + i, c] == 0)
        empty = empty if rows[VOTES + i, c] else i
    if empty >= 0:
        own.doubles[CANDIDATES + empty, c], rows[VOTES + empty, c] = code, 1
    else:
        for i in range(_CANDIDATES):
            rows[VOTES + i, c] -= 1
    return False


@kernel
def _free_rarest_slot(own: Part, c: int) -> int:
    """Its readings then count as `_OTHER`.

    If no value is rare, no slot is freed and it returns `_OTHER`.
    """
    rows, rarest, fewest = own.singles, _OTHER, _LEAST_DIFFERENCE * _RING
    for slot in range(MOST_VALUES):
        count = rows[COUNTS + slot, c] * _RING / tuning.MEMORY + rows[BASELINE + slot, c]
        for place in range(_RING):
            count += rows[RING + place, c] == slot
        if count < fewest:
            rarest, fewest = slot, count
    if rarest != _OTHER:
        for place in range(_RING):
            if rows[RING + place, c] == rarest:
                rows[RING + place, c] = _OTHER
        rows[COUNTS + _OTHER, c] += rows[COUNTS + rarest, c]
        rows[COUNTS + rarest, c] = rows[BASELINE + rarest, c] = 0
    return rarest


@kernel
def _append(own: Part, c: int, slot: int) -> None:
    rows, place = own.singles, RING + int(own.doubles[TAKEN, c]) % _RING
    if rows[KEPT, c] == _RING:
        rows[COUNTS + int(rows[place, c]), c] += 1
    rows[place, c] = slot
    rows[KEPT, c] = min(rows[KEPT, c] + 1, _RING)
    own.doubles[TAKEN, c] += 1


@kernel
def _tally(own: Part, c: int, start: int, end: int, hits: Floats, runs: Floats) -> None:
    """Add the readings of these ages to each slot's count of readings, and of runs."""
    newest = int(own.doubles[TAKEN, c]) - 1
    for age in range(start, end):
        slot = int(own.singles[RING + (newest - age) % _RING, c])
        hits[slot] += 1
        runs[slot] += age == 0 or slot != own.singles[RING + (newest - age + 1) % _RING, c]


@kernel
def _test(own: Part, frame: Frame, c: int, categories: float) -> None:
    hits, runs, ring_hits = frame.line, frame.line[_SLOTS:], frame.line[2 * _SLOTS :]
    kept = int(own.singles[KEPT, c])
    usual_dispersion = _usual_dispersion(own, c, hits, runs)
    _clear(ring_hits, runs)
    _tally(own, c, 0, kept, ring_hits, runs)
    older, values = _forget(own, c, ring_hits)

    # A Bonferroni bound, with the tail of χ²(1) taken as exp(−G/2) ÷ 6.
    tests_a_record = categories * max(values - 1, 1) * len(_WINDOWS) / _TEST_EVERY
    limit = 2 * math.log(tests_a_record * frame.head.false_alarm_every / tuning.CATEGORY_SHARE / 6)
    _clear(hits, runs)
    done = 0
    for window in _WINDOWS:
        if window > kept or older + kept - window < _FEWEST_BEFORE:
            break
        _tally(own, c, done, window, hits, runs)
        done = window
        for slot in range(MOST_VALUES):
            old_hits = own.singles[COUNTS + slot, c] + ring_hits[slot] - hits[slot]
            statistic = _g_statistic(old_hits, older + kept - window, hits[slot], window)
            statistic /= max(usual_dispersion, _own_dispersion(hits[slot], runs[slot], window))
            if statistic / limit > own.head.evidence.score:
                offer(own.head.evidence, statistic / limit, statistic, limit, window)
                own.head.evidence.channel, own.head.slot = c, slot


@kernel
def _clear(hits: Floats, runs: Floats) -> None:
    for slot in range(_SLOTS):
        hits[slot] = runs[slot] = 0.0


@kernel
def _forget(own: Part, c: int, ring_hits: Floats) -> tuple[float, int]:
    """Decay the old counts, and free the slots of values that have become rare.

    Returns the sum of the old counts, and the number of values.
    """
    rows, total, values = own.singles, 0.0, 0
    for slot in range(_SLOTS):
        total += rows[COUNTS + slot, c]
    fade = tuning.MEMORY / max(total, tuning.MEMORY)
    for slot in range(_SLOTS):
        rows[COUNTS + slot, c] *= fade
    for slot in range(MOST_VALUES):
        is_rare = ring_hits[slot] == 0 and rows[COUNTS + slot, c] <= _RARE * total * fade
        if is_rare and not (rows[IS_OFF, c] and rows[BASELINE + slot, c]):
            # Drop its few old readings. Counted as `_OTHER`, they would look like a value that has
            # stopped.
            total -= rows[COUNTS + slot, c] / fade
            rows[COUNTS + slot, c] = rows[BASELINE + slot, c] = 0
            own.doubles[CODES + slot, c] = np.nan
        else:
            values += 1
    return total * fade, values


@kernel
def _g_statistic(old_hits: float, old_count: float, new_hits: float, new_count: float) -> float:
    """0 if the two shares are too close to matter."""
    old, new = min(old_hits / old_count, 1.0), new_hits / new_count
    if abs(new - old) < _LEAST_DIFFERENCE:
        return 0.0
    if 2 * abs(math.asin(math.sqrt(new)) - math.asin(math.sqrt(old))) < _LEAST_EFFECT:
        return 0.0
    pooled = (old * old_count + new_hits) / (old_count + new_count)
    entropies = old_count * _entropy(old) + new_count * _entropy(new)
    return 2 * ((old_count + new_count) * _entropy(pooled) - entropies)


@kernel
def _entropy(share: float) -> float:
    if not 0 < share < 1:
        return 0.0
    return -share * math.log(share) - (1 - share) * math.log(1 - share)


@kernel
def _own_dispersion(hits: float, runs: float, window: int) -> float:
    """The overdispersion of one value in one window, less one standard deviation for chance."""
    share = hits / window
    expected = hits * (1 - share)
    return dispersion_of(expected - math.sqrt(expected * share * (1 - share)), runs)


@kernel
def _usual_dispersion(own: Part, c: int, hits: Floats, runs: Floats) -> float:
    """The overdispersion of all values, from the ring's oldest readings. The arrays are scratch."""
    rows, kept = own.singles, int(own.singles[KEPT, c])
    count = kept // 4
    _clear(hits, runs)
    _tally(own, c, kept - count, kept, hits, runs)
    rows[RUNS, c] *= _RUN_MEMORY
    rows[INDEPENDENT_RUNS, c] *= _RUN_MEMORY
    for slot in range(_SLOTS if count else 0):
        rows[RUNS, c] += runs[slot]
        rows[INDEPENDENT_RUNS, c] += hits[slot] * (1 - hits[slot] / count)
    return dispersion_of(rows[INDEPENDENT_RUNS, c], rows[RUNS, c])


def known_codes(own: Part) -> list[float]:
    codes = own.doubles[CODES:TAKEN]
    return list(codes[~np.isnan(codes)].tolist())


def _ring(own: Part, c: int) -> Integers:
    """The slots of the newest readings, the oldest first."""
    taken, kept = int(own.doubles[TAKEN, c]), int(own.singles[KEPT, c])
    return np.asarray(own.singles[RING + np.arange(taken - kept, taken) % _RING, c], np.int64)


def _counts(own: Part, c: int, newer: int) -> tuple[Floats, Floats]:
    """Each slot's counts before the `newer` newest readings, and within them."""
    ring = _ring(own, c)
    old = own.singles[COUNTS:BASELINE, c] + np.bincount(ring[:-newer], minlength=_SLOTS)
    return old.astype(np.float64), np.bincount(ring[-newer:], minlength=_SLOTS).astype(np.float64)


def measure(own: Part, _: Part) -> ShareMove:
    evidence, slot = own.head.evidence, int(own.head.slot)
    c, ring = int(evidence.channel), _ring(own, int(evidence.channel))
    window = min(int(evidence.window), len(ring))
    old, _new = _counts(own, c, window)
    longest = min(2 * window, int(old.sum()) + window - _FEWEST_BEFORE)
    has_value = (ring[-longest:] == slot).astype(np.float64)
    length = max(likeliest_start(has_value, old[slot] / old.sum()), _WINDOWS[0] // 2)
    old, new = _counts(own, c, length)
    before, after = old / old.sum(), new / new.sum()
    gains = (after - before)[:MOST_VALUES]
    if gains[slot] < 0 and gains.max() > -gains[slot] * 2 / 3:
        slot = int(gains.argmax())  # It is more informative to name the value that replaced it.

    baseline = own.singles[BASELINE:RING, c].astype(np.float64)
    baseline /= max(baseline.sum(), 1)
    step, way_back = after - before, baseline - before
    is_towards_baseline = step @ way_back > np.linalg.norm(step) * np.linalg.norm(way_back) / 2
    code = float(own.doubles[CODES + slot, c])
    return ShareMove(
        "share",
        length - 1,
        np.array([c]),
        before[[slot]],
        after[[slot]],
        value=code,
        is_towards_baseline=bool(is_towards_baseline),
        dispersion=dispersion_of(own.singles[INDEPENDENT_RUNS, c], own.singles[RUNS, c]),
    )


def on_judged(own: Part, _: Part, move: ShareMove, is_reported: bool) -> None:
    """The shares since this change become the baseline for the next."""
    c = int(move.channels[0])
    if is_reported and not own.singles[IS_OFF, c]:
        own.singles[BASELINE:RING, c] = _counts(own, c, move.age + 1)[0]
        own.singles[IS_OFF, c] = 1
    own.singles[COUNTS:BASELINE, c] = 0
    own.singles[KEPT, c] = min(move.age + 1, own.singles[KEPT, c])


def on_ended(own: Part, _: Part, condition: Records, has_settled: bool) -> None:
    """Forget the readings from the time for which it was off, unless it has settled."""
    c = int(condition["channel"])
    if not has_settled:
        own.singles[COUNTS:BASELINE, c] = own.singles[BASELINE:RING, c]
        own.singles[KEPT, c] = own.head.evidence.score = 0
    own.singles[IS_OFF, c] = 0


SCORER = Scorer(
    "categories",
    STATE,
    take,
    is_wanted=lambda settings: bool(settings.categories),
    share_test=ShareTest("share", measure, on_judged, on_ended),
)
