"""Turns --from and --to into offsets, once, so that a replay has an end."""

import re
import time

from connectors import times
from connectors.errors import UserError
from connectors.kafka.cluster import Cluster, Topic

_OFFSET = re.compile(r"(?:offset:|@)?(\d{1,19})")
_OFFSET_PER_PARTITION = re.compile(r"(?:offsets?:|@)?(\d+[:=]\d+(?:,\d+[:=]\d+)*)")
# A bare number this large is far more likely a time since 1970 than an offset.
_LEAST_DOUBTFUL = 10**9


def resolve_ranges(
    cluster: Cluster, topic: Topic, start: str, end: str
) -> dict[int, tuple[int, int]]:
    """Per partition, the first offset to read and the one after the last."""
    bounds = cluster.bounds(topic)
    starts = _offsets(cluster, topic, bounds, start, "--from")
    ends = _offsets(cluster, topic, bounds, end, "--to")
    ranges = {}
    for partition, (first, after) in bounds.items():
        begin = min(max(starts.get(partition, first), first), after)
        ranges[partition] = begin, min(max(ends.get(partition, after), first), after)
    if any(a > b for a, b in ranges.values()) and all(a >= b for a, b in ranges.values()):
        raise UserError(f"--from {start} lies after --to {end}: swap them")
    return {partition: (a, max(a, b)) for partition, (a, b) in ranges.items()}


def _offsets(
    cluster: Cluster, topic: Topic, bounds: dict[int, tuple[int, int]], when: str, flag: str
) -> dict[int, int]:
    if when in ("earliest", "latest"):
        return {partition: pair[when == "latest"] for partition, pair in bounds.items()}
    if match := _OFFSET.fullmatch(when):
        if when.isdigit() and int(when) >= _LEAST_DOUBTFUL:
            raise UserError(
                f"{flag} {when} could be an offset or a time: write offset:{when}, or a date"
            )
        return dict.fromkeys(bounds, int(match[1]))
    if match := _OFFSET_PER_PARTITION.fullmatch(when):
        chosen = {int(p): int(offset) for p, offset in re.findall(r"(\d+)[:=](\d+)", match[1])}
        if unknown := chosen.keys() - bounds.keys():
            raise UserError(f"{flag} names partition {min(unknown)}, which {topic.name!r} lacks")
        return chosen
    try:
        timestamp = round((time.time() - times.to_seconds(when)) * 1000)
    except ValueError:
        try:
            timestamp = times.to_milliseconds(when)
        except ValueError as error:
            raise UserError(
                f"cannot read {flag} {when!r} ({error}): give earliest, latest, a time such as "
                "2026-03-09T10:00Z, a duration such as 7d, an offset, or offsets such as 0:10,1:25"
            ) from None
    found = cluster.offsets_at(topic, max(timestamp, 0))
    return {p: offset if offset >= 0 else bounds[p][1] for p, offset in found.items()}
