"""Checks the flags of event time against each other, and fills in their defaults."""

from connectors.errors import UserError, log
from connectors.formats import Format
from dataflows.config import Detection
from dataflows.pipeline.event_time.timing import Timing

_OTLP_EVERY = 60_000  # That is how often OpenTelemetry's SDKs export.
_LEAST_LATENESS = 20_000  # Telegraf sends what it has gathered every ten seconds


def timing_of(config: Detection, chosen: Format, every: int = 0) -> Timing:
    """`every` is the default, in milliseconds, for when --every is not given."""
    every = round(1000 * config.every) if config.every else every
    if not every and chosen.name == "otlp":  # Its totals become channels only in intervals.
        log.info("the series are gathered into a row for every 1m: see --every")
        every = _OTLP_EVERY
    given = {"--sum": config.sum, "--hold": config.hold, "--drop-labels": chosen.dropped_labels}
    for flag, names in given.items():
        if names and not every:
            raise UserError(f"{flag} applies only with --every: give that too")
    if chosen.has_texts and (every or chosen.is_long):
        raise UserError(
            "--categories and --example-field need each record as a row of its own: drop them, or "
            "do without --every and the formats of series"
        )
    lateness = max(every, _LEAST_LATENESS) if config.lateness is None else 1000 * config.lateness
    silent_after, expiry = (
        round(1000 * (s or 0)) for s in (config.silent_after, config.key_expiry)
    )
    if config.lateness is not None and not every:
        raise UserError("--lateness applies only with --every: give that too")
    if silent_after and silent_after <= every:
        raise UserError("--silent-after must be longer than --every")
    if expiry and expiry <= max(every, silent_after):
        raise UserError("--key-expiry must be longer than --every and --silent-after")
    return Timing(every, round(lateness) if every else 0, silent_after, expiry)
