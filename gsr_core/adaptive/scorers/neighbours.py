"""Are the new records' nearest neighbours unusually recent?

While nothing changes, a record's nearest neighbours among the key's past are of any age. A record
of a new kind finds others of its kind, and those are all young. This needs no model of the data.

The past is kept in blocks of ten records, and a block counts as one neighbour, so a session or a
retry counts once. With a = a block's age as a share of all blocks, −Σ log a over the k nearest is
Gamma(k), which gives each record a p-value. κ·p^(κ−1) turns that into an e-value (Vovk and Wang,
2021). A block's mean e-value is one too, however its records depend on each other. A CUSUM of their
logarithms then has a mean time to a false alarm of at least exp(limit) blocks, as far as blocks are
independent.

Records are standardised by the first hundred, and kept with a byte a channel.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions.state import WHOLE_KEY
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring import novelty
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.share import ShareMove, share_severity
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, ShareTest, offer
from gsr_core.compiled import Floats, Integers, Record, array_kernel, kernel, where
from gsr_core.distances import NORM_SOFTENING, sum_of_pair_products
from gsr_core.sentences import of_a_new_kind

BLOCK, BLOCKS = 10, 132
RECORDS = BLOCK * BLOCKS
"""So many records are remembered."""

_NEIGHBOURS = 6
_GUARD = 4  # The newest blocks do not count as neighbours, since a session may continue from them.
_FEWEST_BLOCKS = 24
_KAPPA = 0.3
# The most that one block adds to the CUSUM, so that it takes a few to reach the limit.
_MOST_A_BLOCK = 4.0
_SCALING_RECORDS = 100
_NEAR_RECORDS = 200
_NOTICEABLE = 0.02  # A squared severity, per channel, below which no record would seem new.
_STEPS_A_DEVIATION, _MOST_DEVIATIONS = 31.0, 4.0

STATE = Schema(
    "neighbours",
    [
        ("evidence", EVIDENCE),
        ("age", "<i8"),  # records taken, of which the first set the scale and are not kept
        ("kept", "<i8"),  # records kept since then
        ("e_values", "<f8"),  # their sum in this block
        ("cusum", "<f8"),
        ("rising_for", "<i8"),  # records since the CUSUM was last 0
        ("near", "<f8"),  # EWMA of the log squared distance to the furthest of the neighbours
        # Only blocks since the last change count as neighbours. While nothing is off, those from
        # before the last fault count too.
        ("first_block", "<i8"),
        ("healthy_from", "<i8"),
        ("healthy_until", "<i8"),
        ("is_in_fault", "<i8"),
        # whether the last fault has settled, so that its end would be a change too
        ("has_settled", "<i8"),
        # The squared radii of the BALLS, in which the last new kind lies.
        ("radii", "<f4", (novelty.EXEMPLARS,)),
    ],
)
CENTRE = STATE.doubles("centre")
SQUARES = STATE.doubles("squares")  # the sum of squared distances from CENTRE
HEALTHY_LEVEL = STATE.doubles("healthy_level")  # an EWMA of the records while nothing is off
READINGS = STATE.singles("readings")
HEALTHY = STATE.singles("healthy")  # the mean of the kept records before the last fault
# These rows are read as bytes, so each holds four records. They cannot be rearranged by channel.
MEMORY = STATE.singles("memory", RECORDS // 4)
BALLS = STATE.singles("balls", novelty.EXEMPLARS // 4)

Encoded = NDArray[np.int8]


@kernel
def take(own: Part, frame: Frame) -> None:
    head = own.head
    head.age += 1
    rate = 0.0 if head.is_in_fault else 1 / min(head.age, RECORDS / 2)
    for c in range(len(frame.row)):
        away = frame.row[c] - own.doubles[HEALTHY_LEVEL, c]
        own.doubles[HEALTHY_LEVEL, c] += where(away == away, rate * away, 0.0)
    if head.age <= _SCALING_RECORDS:
        _learn_scale(own, frame.row)
        return

    records = _all_records(own)
    record = records[head.kept % RECORDS]
    if _encode(own, frame, record):
        frame.head.is_novel = _is_of_the_new_kind(head, records[RECORDS:], record)
        head.e_values += _e_value(head, records, record, frame.line)
    else:  # An empty record is stored as a repeat of the last, so that the ages stay right.
        previous = records[(head.kept - 1) % RECORDS]
        for c in range(len(record)):
            record[c] = previous[c]
        frame.head.is_novel = np.nan
        head.e_values += 1
    head.kept += 1
    if head.kept % BLOCK == 0:
        step = min(math.log(head.e_values / BLOCK), _MOST_A_BLOCK)
        is_muted = frame.head.count <= frame.head.muted_until
        head.cusum = 0.0 if is_muted else max(head.cusum + step, 0.0)
        head.rising_for = head.rising_for + BLOCK if head.cusum else 0
        head.e_values = head.evidence.score = 0.0
        limit = math.log(frame.head.false_alarm_every / BLOCK / tuning.NEIGHBOURS_SHARE)
        offer(head.evidence, head.cusum / limit, head.cusum, limit, head.rising_for)


@kernel
def _learn_scale(own: Part, row: Floats) -> None:
    """Welford's algorithm."""
    for c in range(len(row)):
        if row[c] == row[c]:
            own.singles[READINGS, c] += 1
            away = row[c] - own.doubles[CENTRE, c]
            own.doubles[CENTRE, c] += away / own.singles[READINGS, c]
            own.doubles[SQUARES, c] += away * (row[c] - own.doubles[CENTRE, c])


@array_kernel
def _all_records(own: Part) -> Encoded:
    """MEMORY and then the centres of the BALLS, as bytes: a row for each."""
    as_bytes: Encoded = own.singles[MEMORY:].view(np.int8)
    return as_bytes.reshape((RECORDS + novelty.EXEMPLARS, own.singles.shape[1]))


@kernel
def _encode(own: Part, frame: Frame, record: Encoded) -> bool:
    """Write the newest record's standard scores. Returns False if it has no values.

    A wide record is also scaled to the usual norm. Otherwise a few records with small norms would
    be the nearest neighbours of all others. A narrow record keeps most of its norm, which is
    informative.
    """
    scores, squares, channels, readings = frame.scratch[0], 0.0, 0, 0
    for c in range(len(scores)):
        deviation = math.sqrt(own.doubles[SQUARES, c] / max(own.singles[READINGS, c], 1))
        score = (frame.row[c] - own.doubles[CENTRE, c]) / (deviation + 1e-300)
        is_read = score == score and own.singles[READINGS, c] > 0
        scores[c] = min(max(score, -_MOST_DEVIATIONS), _MOST_DEVIATIONS) if is_read else 0.0
        squares += scores[c] * scores[c]
        channels += deviation > 0
        readings += is_read
    gain = _STEPS_A_DEVIATION * math.sqrt((channels + NORM_SOFTENING) / (squares + NORM_SOFTENING))
    for c in range(len(scores) if readings else 0):
        record[c] = int(min(max(np.rint(gain * scores[c]), -127), 127))
    return readings > 0


@kernel
def _distance(a: Encoded, b: Encoded) -> int:
    """Squared. It is summed in 32 bits, which vectorises, and holds up to 33,000 channels."""
    total = np.int32(0)
    for c in range(len(a)):
        difference = np.int16(a[c]) - np.int16(b[c])
        total = np.int32(total + np.int32(difference) * np.int32(difference))
    return int(total)


@kernel
def _is_of_the_new_kind(head: Record, centres: Encoded, record: Encoded) -> bool:
    for i in range(novelty.EXEMPLARS):
        if head.radii[i] and _distance(record, centres[i]) < head.radii[i]:
            return True
    return False


@kernel
def is_neighbour(head: Record, block: int) -> bool:
    is_healthy = head.healthy_from <= block < head.healthy_until and not head.is_in_fault
    return bool(block >= head.first_block or is_healthy)


@kernel
def _e_value(head: Record, records: Encoded, record: Encoded, room: Floats) -> float:
    """The record's e-value. It is 1 while there are too few blocks."""
    distances, places = room[:BLOCKS], room[BLOCKS:]
    count = _measure_blocks(head, records, record, distances, places)
    if count < 3 * _NEIGHBOURS:
        return 1.0
    youth = distance = 0.0
    for _ in range(_NEIGHBOURS):
        rank = 0
        for i in range(count):
            rank = i if distances[i] < distances[rank] else rank
        youth -= math.log((rank + 0.5) / count)
        distance, distances[rank] = distances[rank], np.inf
        # A session that runs on into the next block is still one neighbour.
        for i in range(max(rank - 1, 0), min(rank + 2, count)):
            apart = _distance(records[int(places[rank])], records[int(places[i])])
            distances[i] = np.inf if apart <= math.exp(head.near) else distances[i]
    head.near += (math.log(distance + 1) - head.near) / (_NEAR_RECORDS if head.near else 1)
    if count < _FEWEST_BLOCKS:
        return 1.0
    return float(_KAPPA * _gamma_tail(youth) ** (_KAPPA - 1))


@kernel
def _measure_blocks(
    head: Record, records: Encoded, record: Encoded, distances: Floats, places: Floats
) -> int:
    """Fill in the distance and the place of each block's nearest record, the newest block first.

    Returns the number of blocks.
    """
    count, newest = 0, head.kept // BLOCK
    for block in range(newest - 1 - _GUARD, max(newest - BLOCKS, -1), -1):
        if not is_neighbour(head, block):
            continue
        first, nearest = block % BLOCKS * BLOCK, 2**31
        for place in range(first, first + BLOCK):
            distance = _distance(record, records[place])
            if distance < nearest:
                nearest, places[count] = distance, place
        # Discrete records are often equally near. A hash breaks ties without regard to age.
        tie_break = (head.kept * 7919 + block * block * 104_729) % 65_537 * 48_271 % 65_537
        distances[count] = nearest + tie_break / 65_537
        count += 1
    return count


@kernel
def _gamma_tail(x: float) -> float:
    """P(Gamma(k) > x) for k neighbours, which is P(Poisson(x) < k)."""
    term = total = math.exp(-x)
    for i in range(1, _NEIGHBOURS):
        term *= x / i
        total += term
    return total


def newest(own: Part, count: int) -> Floats:
    """Up to so many of the newest records as they are kept, the oldest first."""
    kept = int(own.head.kept)
    numbers = np.arange(max(kept - min(count, RECORDS), 0), kept)
    return _all_records(own)[numbers % RECORDS].astype(np.float64)


def session_radius(own: Part) -> float:
    """Records within this squared distance are as alike as a record and its nearest neighbours."""
    return math.exp(own.head.near)


def is_nearer_to_health(own: Part, moved: int) -> bool:
    """Whether the `moved` newest records have come most of the way back from a fault."""
    records = newest(own, moved + 10 * BLOCK) - own.singles[HEALTHY]
    old, new = records[:-moved], records[-moved:]
    if min(len(old), len(new)) < 2:
        return False

    def squared_offset(side: Floats) -> float:
        """The unbiased squared norm of the side's mean: the mean product of two records."""
        return 2 * sum_of_pair_products(side) / len(side) / (len(side) - 1)

    return squared_offset(new) < tuning.NEAR_SHARE * squared_offset(old)


def _deviations(own: Part) -> Floats:
    """The standard deviations by which the records are scaled."""
    return np.asarray(np.sqrt(own.doubles[SQUARES] / np.maximum(own.singles[READINGS], 1)))


def _comparable(own: Part) -> Integers:
    """The numbers of the records that are neighbours, the oldest first."""
    kept = int(own.head.kept)
    numbers = range(max(kept - RECORDS + BLOCK, 0), kept)
    return np.array([n for n in numbers if is_neighbour(own.head, n // BLOCK)], np.int64)


def measure(own: Part, _: Part) -> ShareMove:
    numbers = _comparable(own)
    records = _all_records(own)[numbers % RECORDS].astype(np.float64)
    kind = novelty.find(records, int(own.head.rising_for), session_radius(own))
    exemplars = records[kind.exemplars]
    _all_records(own)[RECORDS : RECORDS + len(exemplars)] = kind.centres
    own.head.radii = np.pad(kind.radii, (0, novelty.EXEMPLARS - len(exemplars)))

    before, after = (
        own.doubles[CENTRE] + _deviations(own) * side.mean(axis=0) / _STEPS_A_DEVIATION
        for side in (records[: -kind.length], exemplars)
    )
    ages = own.head.kept - 1 - numbers
    described = Move(
        "novel",
        "mean",
        int(ages[-kind.length]),
        before,
        after,
        np.sqrt(kind.channel_shares) * share_severity(0.0, kind.share),
        is_diffuse=True,
        headline=of_a_new_kind(kind.share, kind.length),
        examples=tuple(ages[kind.examples].tolist()),
    )
    usual, now = np.array([kind.inside_before]), np.array([kind.inside_after])
    return ShareMove(
        "novel",
        described.age,
        np.array([WHOLE_KEY]),
        usual,
        now,
        described=described,
        dispersion=kind.dispersion,
    )


def _start_from_now(own: Part) -> None:
    own.head.first_block = -(-own.head.kept // BLOCK)
    own.head.cusum = own.head.evidence.score = own.head.rising_for = 0


def on_event(own: Part, _: Part, age: int, severity: float) -> None:
    """Whatever the event was about, the records since it began would also look like a new kind."""
    head = own.head
    if severity**2 < _NOTICEABLE * own.singles.shape[1]:
        return
    if not head.is_in_fault:
        numbers = _comparable(own)
        if len(healthy := numbers[numbers < head.kept - age]):
            own.singles[HEALTHY] = _all_records(own)[healthy % RECORDS].mean(axis=0)
        head.healthy_from, head.healthy_until = head.first_block, (head.kept - age) // BLOCK
    head.is_in_fault = True
    _start_from_now(own)


def on_ending(own: Part, frame: Part, is_all_normal: bool, has_settled: bool) -> None:
    if not (own.head.is_in_fault or own.head.has_settled):
        return
    own.head.has_settled = has_settled
    if has_settled:
        own.head.healthy_until = 0
        own.doubles[HEALTHY_LEVEL] = frame.doubles[at.LEVEL]
    else:
        _start_from_now(own)
    if is_all_normal:
        own.head.is_in_fault = False
    if is_all_normal and not has_settled:  # A kind that has settled is tracked until it is gone.
        own.head.radii = 0


def forget(own: Part) -> None:
    """Reset the scorer, including its scale. A `novel` condition then recovers."""
    own.doubles[:] = own.singles[:] = 0
    for name in STATE.head.names or ():
        if name != "evidence":
            own.head[name] = 0
    own.head.evidence.score = 0.0


def on_rebase(own: Part, _: Part, shifts: Floats) -> None:
    """Move the centres of rebased channels, whose values would otherwise be clipped from now on."""
    if np.any(np.abs(shifts) > _deviations(own)):
        forget(own)


SCORER = Scorer(
    "neighbours",
    STATE,
    take,
    on_rebase=on_rebase,
    on_event=on_event,
    on_ending=on_ending,
    is_wanted=lambda settings: settings.neighbours,
    share_test=ShareTest("novel", measure),
)
