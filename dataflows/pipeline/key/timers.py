"""What a key does between its readings, as the watermark advances."""

from collections.abc import Iterator

from dataflows.pipeline.event_time.watermark import AT_ONCE, Timer, Watermark
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.stages import expiry_check, silence_check


def next_timers(key: LiveKey, watermark: Watermark) -> Iterator[Timer]:
    """When `on_watermark` will next have something to do."""
    notes = key.notes
    if notes.intervals:
        yield from notes.intervals.timers(notes.key, watermark)
    if notes.silence:
        yield from notes.silence.timers(notes.key, watermark, key.is_absent)
    if _may_expire(key):
        yield _expiry_timer(key, watermark) or AT_ONCE


def on_watermark(key: LiveKey, watermark: Watermark, out: list[Output]) -> bool:
    """Close intervals and report a silence, if they are due. Returns whether the key expired."""
    if intervals := key.notes.intervals:
        for rows in intervals.on_watermark(key.notes.key, watermark):
            silence_check.receive(key, rows, out)
    silence_check.on_watermark(key, watermark, out)
    if not _may_expire(key) or _expiry_timer(key, watermark):
        return False
    flush(key, watermark, out)
    expiry_check.end_life(key, out)
    return True


def flush(key: LiveKey, watermark: Watermark, out: list[Output]) -> None:
    """No reading will follow, so pass on all that the stages hold."""
    if intervals := key.notes.intervals:
        for rows in intervals.finish(key.notes.key, watermark):
            silence_check.receive(key, rows, out)
    silence_check.on_watermark(key, watermark, out)
    expiry_check.release(key, out)


def _may_expire(key: LiveKey) -> bool:
    return bool(key.shared.timing.expiry and key.notes.life and key.is_absent)


def _expiry_timer(key: LiveKey, watermark: Watermark) -> Timer | None:
    """None if the key has been absent for long enough from every partition that it has come in."""
    notes, limit = key.notes, watermark.timing.expiry
    clocks = notes.intervals.clocks.values() if notes.intervals else ()
    arrivals = [notes.life.last if notes.life else None, *(clock.last for clock in clocks)]
    timers = (watermark.absence_timer(notes.key, each, limit) for each in arrivals if each)
    return next(filter(None, timers), None)
