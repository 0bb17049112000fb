"""Has a long-lived channel vanished, or become far more often missing?

Each channel has a Bernoulli CUSUM (Page, 1954) of its gaps, against ten times their usual odds. A
young channel that reaches the limit raises nothing. It is treated as a short-lived series, and is
reset at its next reading.
"""

import math

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring.share import ShareMove
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, ShareTest, offer
from gsr_core.compiled import ZERO, Records, kernel, single

STATE = Schema(
    "missing",
    [
        ("evidence", EVIDENCE),
        ("age", "<i8"),  # records taken
        ("skipped_until", "<i8"),  # gaps up to this record of the frame are ignored
        ("has_reference", "<i8"),  # whether its first records were a reference
        ("has_turnover", "<i8"),  # whether a young series has vanished
        ("longest_life", "<f8"),  # of all series that have vanished
    ],
)
BORN = STATE.doubles("born")  # the key's age at the channel's first reading
IS_UNBORN = STATE.singles("is_unborn", default=1)  # 1 until then
USUAL = STATE.singles("usual")  # the share of records in which it is missing
CUSUM = STATE.singles("cusum")
RECORDS = STATE.singles("records")  # since the CUSUM was last 0. USUAL has not learned from them.
GAPS = STATE.singles("gaps")  # among those records
PEAK = STATE.singles("peak")  # the highest that the CUSUM has been since it was last 0
PAST_PEAK = STATE.singles("past_peak")  # the highest PEAK before that; it decays
IS_REPORTED = STATE.singles("is_reported")  # 1 while it is off for being missing
OUTAGES = STATE.singles("outages")  # how often it has been reported and come back

_FIRST_RECORDS = 100  # A channel that begins within these has been there from the start.
_LEAST_USUAL, _LEAST_CHANGED = 0.02, 0.2  # the shares of gaps that the CUSUM tells apart
_ODDS = 10.0
_VANISHED = 0.9  # With this share of gaps, a series is gone.


@kernel
def take(own: Part, frame: Frame) -> None:
    own.head.age += at.BLOCK
    own.head.evidence.score = 0.0
    rows, readings = own.singles, frame.scratch[0]
    needs_work = ZERO  # Nearly always no channel has had gaps, which one vectorised pass shows.
    for c in range(len(readings)):
        readings[c] = frame.singles[at.BLOCK_READINGS, c] + frame.singles[at.CATEGORY_READINGS, c]
        gaps = single(at.BLOCK) - readings[c]
        needs_work += gaps + rows[USUAL, c] + rows[CUSUM, c] + rows[IS_UNBORN, c]
    if not needs_work or frame.head.count - at.BLOCK < own.head.skipped_until:
        return

    # Records in which the whole key is silent are not counted.
    records = 0.0
    for c in range(len(readings)):
        records = max(records, readings[c])
    limit = _least_limit(frame)
    for c in range(len(readings) if records else 0):
        if rows[IS_UNBORN, c] and readings[c]:
            own.doubles[BORN, c], rows[IS_UNBORN, c] = own.head.age, ZERO
        elif not rows[IS_UNBORN, c] and not rows[IS_REPORTED, c]:
            _update(own, c, records, records - readings[c], limit)
            _test(own, frame, c, _limit(own, c, limit))


@kernel
def _least_limit(frame: Frame | Part) -> float:
    channels = frame.singles.shape[1]
    return math.log(frame.head.false_alarm_every * channels / tuning.MISSING_SHARE)


@kernel
def _limit(own: Part, c: int, least: float) -> float:
    return float(max(least, tuning.GAP_MARGIN * own.singles[PAST_PEAK, c]))


@kernel
def _update(own: Part, c: int, records: float, gaps: float, limit: float) -> None:
    rows, life = own.singles, own.head.age - own.doubles[BORN, c]
    rows[RECORDS, c] += records
    rows[GAPS, c] += gaps
    if life > tuning.SHORTEST_GAP and (gaps or rows[CUSUM, c]):
        usual = min(max(rows[USUAL, c], _LEAST_USUAL), 0.99)
        changed = max(_ODDS * usual / (1 + (_ODDS - 1) * usual), _LEAST_CHANGED)
        step = gaps * math.log(changed / usual)
        step += (records - gaps) * math.log((1 - changed) / (1 - usual))
        # The cap keeps a brief outage, such as a few failed scrapes, under the limit.
        step = min(step, limit * records / tuning.SHORTEST_GAP)
        rows[CUSUM, c] = max(rows[CUSUM, c] + step, 0.0)
        rows[PEAK, c] = max(rows[PEAK, c], rows[CUSUM, c])
    if rows[CUSUM, c] == ZERO:
        weight = min(rows[RECORDS, c] / min(life, tuning.MEMORY), 1.0)
        usual = rows[USUAL, c] + weight * (rows[GAPS, c] / rows[RECORDS, c] - rows[USUAL, c])
        rows[USUAL, c] = usual if usual > 1e-5 else 0.0
        rows[PAST_PEAK, c] = max(rows[PAST_PEAK, c] * (1 - records / tuning.MEMORY), rows[PEAK, c])
        rows[RECORDS, c] = rows[GAPS, c] = rows[PEAK, c] = ZERO


@kernel
def _test(own: Part, frame: Frame, c: int, limit: float) -> None:
    head, rows = own.head, own.singles
    if rows[CUSUM, c] == ZERO:
        return
    life = head.age - own.doubles[BORN, c] - rows[RECORDS, c]
    if life >= _long_life(own, frame, c) and frame.head.count > frame.head.muted_until:
        offer(head.evidence, rows[CUSUM, c] / limit, rows[CUSUM, c], limit, int(rows[RECORDS, c]))
    elif rows[CUSUM, c] >= limit:
        if rows[GAPS, c] >= _VANISHED * rows[RECORDS, c]:
            head.has_turnover, head.longest_life = True, max(head.longest_life, life)
        _start_again(own, c)


@kernel
def _long_life(own: Part, frame: Frame | Part, c: int) -> float:
    """The records for which a channel must have existed before it can be reported missing."""
    if own.doubles[BORN, c] > _FIRST_RECORDS:
        return float(max(tuning.LONG_LIFE, 2 * own.head.longest_life))
    if own.head.has_turnover:
        return float(tuning.LONG_LIFE)
    if own.head.has_reference:
        return float(frame.head.warmup / 2)
    return float(frame.head.warmup + _FIRST_RECORDS)


@kernel
def _start_again(own: Part, c: int) -> None:
    own.singles[IS_UNBORN, c] = 1
    for row in range(USUAL, OUTAGES):
        own.singles[row, c] = ZERO


def measure(own: Part, frame: Part) -> ShareMove:
    """Channels that are half way to their limit share the event."""
    rows = own.singles.astype(np.float64)
    lives = own.head.age - own.doubles[BORN] - rows[RECORDS]
    least = _least_limit(frame)

    def is_missed(c: int) -> bool:
        is_half_way = rows[CUSUM, c] >= _limit(own, c, least) / 2
        return bool(is_half_way and lives[c] >= _long_life(own, frame, c))

    channels = np.array([*filter(is_missed, np.flatnonzero(rows[CUSUM]).tolist())], np.int64)
    # The first block may have had readings from before the change.
    records = rows[RECORDS, channels]
    after = rows[GAPS, channels] / records
    after[rows[GAPS, channels] > records - at.BLOCK] = 1.0
    age = int(np.where(after == 1, rows[GAPS, channels], records).max(initial=1)) - 1
    return ShareMove("missing", age, channels, rows[USUAL, channels], after)


def on_judged(own: Part, _: Part, move: ShareMove, __: bool) -> None:
    if len(move.channels):
        life = own.head.age - own.doubles[BORN, move.channels].min()
        own.head.longest_life = max(own.head.longest_life, life)
    own.singles[IS_REPORTED, move.channels] = 1
    own.singles[CUSUM : PEAK + 1, move.channels] = 0


def on_ended(own: Part, _: Part, condition: Records, has_settled: bool) -> None:
    """A channel that repeatedly vanishes and returns is treated as a short-lived series."""
    c = int(condition["channel"])
    own.singles[IS_REPORTED, c] = 0
    own.singles[OUTAGES, c] += 1
    if has_settled or own.singles[OUTAGES, c] >= tuning.SCHEDULE_RUNS:
        _start_again(own, c)


SCORER = Scorer(
    "missing",
    STATE,
    take,
    at.BLOCK,
    is_wanted=lambda settings: settings.watch_missing,
    share_test=ShareTest("missing", measure, on_judged, on_ended),
)
