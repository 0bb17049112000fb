"""Stage 1: under `--every`, readings become one row for each interval."""

from connectors.errors import log
from connectors.records import UnusableError, key_text
from connectors.times import duration_text
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.intervals import Refusal, SetBack
from dataflows.pipeline.event_time.key_clock import MOST_INTERVALS_AHEAD
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.stages import silence_check


def receive(key: LiveKey, batch: Batch, out: list[Output]) -> None:
    timing = key.shared.timing
    if not timing.every:
        silence_check.receive(key, batch, out)
        return
    intervals = key.notes.intervals = key.notes.intervals or key.shared.new_intervals()
    for item in intervals.add(batch, timing):
        if isinstance(item, Refusal):
            key.reject(batch, item.reading, _error(item.reason, timing.lateness), out)
        elif isinstance(item, SetBack):
            key.shared.tally.clocks_set_back += 1
            message = "the clock of the key %r has gone back by %s, and is followed"
            log.warning(message, key_text(batch.key), duration_text(item.by))
        else:
            silence_check.receive(key, item, out)


def _error(reason: str, lateness: int) -> UnusableError:
    if reason == "late":
        detail = f"it is over {duration_text(lateness)} behind its key's newest: see --lateness"
    else:
        detail = f"its key has {MOST_INTERVALS_AHEAD} intervals open in the future"
    return UnusableError(reason, detail)
