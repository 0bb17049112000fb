"""One channel whose level or noise has stepped and stayed.

Among many restless channels such a step is lost in the pool, and it may be smaller than the
channel's own bursts. What sets it apart is that it lasts, so no one block may count for much.
"""

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.evidence import EVIDENCE, View, offer_channel
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.verdict import Verdict
from gsr_core.compiled import ZERO, Record, inlined, kernel, single

STATE = Schema("steps", [("evidence", EVIDENCE)])
STOOD = STATE.singles("stood")  # records for which it has been far above its level, or below if < 0
SHOOK = STATE.singles("shook")  # records for which its moves have been far larger than usual


@inlined
def take(own: Part, frame: Frame, evidence: Record) -> None:
    if frame.head.count % at.BLOCK == 0:
        _test(own, frame, evidence)


@kernel
def _test(own: Part, frame: Frame, evidence: Record) -> None:
    sizes, lengths, limit = frame.singles, frame.scratch[0], tuning.STEP_LIMIT * frame.head.rarity
    for c in range(len(lengths)):
        readings, stood = sizes[at.BLOCK_READINGS, c], own.singles[STOOD, c]
        away = frame.doubles[at.BLOCK_SUM, c] - readings * frame.doubles[at.LEVEL, c]
        move = max(sizes[at.MOVE, c], sizes[at.UNREST, c])
        least = limit * readings * max(sizes[at.SWING, c], single(tuning.STEP_FLOOR) * move)
        least = max(
            least,
            readings
            * max(tuning.STEP_SPREAD * sizes[at.SPREAD, c], tuning.STEP_TOLD * sizes[at.TOLD, c]),
        )
        if away > least:
            stood = max(stood, ZERO) + single(at.BLOCK)
        elif away < -least:
            stood = min(stood, ZERO) - single(at.BLOCK)
        elif readings > ZERO:
            stood *= single(0.5)
        is_known = (sizes[at.LEVEL_GAIN, c] > ZERO) & (abs(stood) > single(1))
        own.singles[STOOD, c] = stood = stood if is_known else ZERO
        usual = tuning.NOISE_STEP * frame.head.rarity * max(move, sizes[at.BUSTLE, c])
        usual = max(usual, tuning.STEP_SPREAD * sizes[at.TOLD, c])
        is_shaking = (sizes[at.BLOCK_DISTANCE, c] > usual * at.BLOCK) & (
            sizes[at.LEVEL_GAIN, c] > ZERO
        )
        shook = max(own.singles[SHOOK, c] + single(at.BLOCK if is_shaking else -2 * at.BLOCK), ZERO)
        own.singles[SHOOK, c], lengths[c] = shook, max(abs(stood), shook)
    evidence.score = 0.0
    offer_channel(evidence, lengths, tuning.STEP_ROWS, tuning.STEP_ROWS + tuning.HOLD_OFF)


def on_event(own: Part, _: Part, __: Verdict) -> None:
    own.singles[:] = 0


VIEW = View("steps", STATE, take, on_event)
