"""Has a channel's frequency or shape changed?

Each channel is split into octaves by differences of moving means, as in a Haar transform. In each
block of records, every octave gives three features. The newest blocks are compared with those
before them, relative to how much such stretches usually differ.
"""

import math

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring import rhythm
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer
from gsr_core.compiled import Floats, Record, kernel

BLOCK, BLOCKS, OCTAVES = 16, 48, 6
_ROWS, _SIZES = BLOCK * BLOCKS, 3 * OCTAVES
_REACH = 3 << (OCTAVES - 1)  # records before a block that its sizes depend on
_NEWER = (4, 8, 16)  # blocks in the newer side of each test

STATE = Schema(
    "waveforms",
    [
        ("evidence", EVIDENCE),
        ("age", "<i8"),  # records taken
        ("waited", "<i8"),  # blocks since a test first reached its limit, or 0
        ("first", "<i8"),  # the first block since the last change
    ],
    first=_REACH // BLOCK,
)
VALUES = STATE.doubles("values", _ROWS)  # the newest records, each at its age modulo _ROWS
SIZES = STATE.singles("sizes", BLOCKS * _SIZES)  # likewise for each block
SCATTER = STATE.singles("scatter", len(_NEWER) * _SIZES)  # the long-run mean of each test's scatter


@kernel
def take(own: Part, frame: Frame) -> None:
    values = own.doubles[own.head.age % _ROWS]
    for c in range(len(values)):
        # An outlier is clipped, or it would look like an impact.
        last, smooth = frame.doubles[at.LAST, c], frame.doubles[at.SMOOTH, c]
        most = tuning.WAVE_CLIP * frame.singles[at.MOVE, c]
        values[c] = min(max(last, smooth - most), smooth + most) if last == last else smooth
    own.head.age += 1
    if own.head.age % BLOCK == 0:
        _take_block(own, frame, own.head.evidence)


@kernel
def _take_block(own: Part, frame: Frame, evidence: Record) -> None:
    d, sums, blocks = own.singles.shape[1], frame.line, own.head.age // BLOCK
    limit = tuning.WAVE_LIMIT * math.sqrt(frame.head.quantile**2 + 4 * math.log(d))
    count = min(blocks - own.head.first, BLOCKS)
    evidence.score = 0.0
    for c in range(d):
        _measure(own, c, sums)
        # A missing or constant channel has no waveform. Other scorers watch it.
        is_lively = at.moving_share(frame.singles, c) > 0.5 and frame.singles[at.ABSENCE, c] < 0.2
        is_known = frame.singles[at.READINGS, c] > BLOCK * count / 2
        for size in range(_SIZES if is_lively and is_known else 0):
            sums[0] = 0.0
            for i in range(count):
                row = SIZES + (blocks - count + i) % BLOCKS * _SIZES + size
                sums[i + 1] = sums[i] + own.singles[row, c]
            for test, newer in enumerate(_NEWER):
                if count - newer >= max(newer, _NEWER[1]):
                    score = _compare(own, SCATTER + test * _SIZES + size, c, sums, count, newer)
                    if score / limit > evidence.score:
                        offer(evidence, score / limit, score, limit, BLOCK * newer)
                        evidence.channel = c
    # The score must reach its limit again a little later, when there are enough records to describe
    # the change. Sparse impacts make it dip, so it has as long again to do that.
    own.head.waited = own.head.waited + 1 if own.head.waited or evidence.score >= 1 else 0
    if own.head.waited <= tuning.WAVE_WAIT:
        evidence.score = min(evidence.score, 0.99)
    elif evidence.score < 1 and own.head.waited > 2 * tuning.WAVE_WAIT:
        own.head.waited = 0


@kernel
def _measure(own: Part, c: int, sums: Floats) -> None:
    """In each octave: how large its swings are, how sharply they turn, and how evenly they come."""
    age, count = own.head.age, _REACH + BLOCK
    origin, sums[0] = own.doubles[(age - 1) % _ROWS, c], 0.0
    for i in range(count):
        sums[i + 1] = sums[i] + (own.doubles[(age - count + i) % _ROWS, c] - origin)
    row = SIZES + (age // BLOCK - 1) % BLOCKS * _SIZES
    for octave in range(OCTAVES):
        lag, swing, turn, even = 1 << octave, 0.0, 0.0, 0.0
        for t in range(_REACH + 1, count + 1):
            now = sums[t] - 2 * sums[t - lag] + sums[t - 2 * lag]
            then = sums[t - lag] - 2 * sums[t - 2 * lag] + sums[t - 3 * lag]
            swing, turn, even = (
                swing + abs(now),
                turn + (now - then) ** 2,
                even + min(abs(now), abs(then)),
            )
        for i, size in enumerate((swing, math.sqrt(turn * BLOCK), even)):
            own.singles[row + 3 * octave + i, c] = min(size / (BLOCK * lag), at.LARGEST)


@kernel
def _compare(own: Part, row: int, c: int, sums: Floats, count: int, newer: int) -> float:
    """The standard score of the log ratio between the two sides' mean sizes."""
    older, group = count - newer, newer // 2
    before, after = sums[older] / older, (sums[count] - sums[older]) / newer
    if before <= 0 or after <= 0:
        return 0.0
    square = 0.0
    for start, end, mean in ((0, older, before), (older, count, after)):
        for i in range(start, end - group + 1):
            square += ((sums[i + group] - sums[i]) / (group * mean) - 1) ** 2
    scatter = square / (count - 2 * group + 2) * group * (1 + tuning.WIDENING * group / count)
    # The scatter of so few blocks is sometimes small by chance, so the long-run scatter is used
    # too.
    usual = own.singles[row, c] if count == BLOCKS else scatter
    own.singles[row, c] = usual + (scatter - usual) / (tuning.WAVE_MEMORY * BLOCKS)
    variance = max(scatter, usual) * (1 / newer + 1 / older) + tuning.WAVE_FLOOR**2
    return abs(math.log(after / before)) / math.sqrt(variance)


def _split(own: Part, c: int) -> tuple[int, int]:
    """The blocks since the last change, and how many of them follow the new one."""
    blocks = int(own.head.age) // BLOCK
    count = min(blocks - int(own.head.first), BLOCKS)
    sizes = own.singles[SIZES:SCATTER, c].reshape(BLOCKS, _SIZES)[
        np.arange(blocks - count, blocks) % BLOCKS
    ]
    logs = np.log(sizes.astype(np.float64) + 1e-40)
    logs = (logs - logs.mean(axis=0)) / (logs.std(axis=0) + 1e-9)
    newer = np.arange(2, min(_NEWER[-1] + _NEWER[1], count - 1))
    sums = np.cumsum(logs[::-1], axis=0)[newer - 1]
    return count, int(newer[np.argmax(np.sum(sums**2, axis=1) / (newer * (count - newer)))])


def refine(own: Part, frame: Part, recent: Recent, plain: Move, is_mine: bool) -> Move:
    if not is_mine:
        return plain
    evidence, end = own.head["evidence"], int(own.head.age) // BLOCK * BLOCK
    count, newer = _split(own, int(evidence["channel"]))
    values = own.doubles[np.arange(end - min(count, BLOCKS - 1) * BLOCK, end) % _ROWS]
    old, new = (side - side[0] for side in np.split(values, [-newer * BLOCK]))
    unusual = np.zeros(values.shape[1])
    unusual[evidence["channel"]] = evidence["statistic"]
    deed = rhythm.deed(old[:, evidence["channel"]], new[:, evidence["channel"]])
    return Move(
        "rhythm", "variance", len(new), old.std(axis=0), new.std(axis=0), unusual, deed=deed
    )


def on_restart(own: Part, _: Part, regime: Regime) -> None:
    own.head.waited = 0
    own.head.first = max(own.head.first, own.head.age // BLOCK - 1)


SCORER = Scorer("waveforms", STATE, take, 1, refine, on_restart, is_wanted=lambda s: s.waveforms)
