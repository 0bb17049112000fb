"""`gsr inspect`: what a state folder holds, and why a key is silent."""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

import msgspec
from rich.table import Table
from rich.text import Text

from connectors import times
from connectors.errors import UserError, log
from connectors.events import Place
from connectors.records import ABSENT, Position, key_text, width
from dataflows import terminal
from dataflows.config import InspectConfig
from dataflows.engine.recovery_db import PARTS, read_snapshots
from dataflows.live.state.folder import StateFolder
from dataflows.live.state.manifest import Manifest
from dataflows.pipeline.flow import DETECT_STEP
from dataflows.pipeline.key.state import EXPIRED, KeyNotes, load_key, unpack
from dataflows.pipeline.rows.layouts import channel_name
from dataflows.pipeline.rows.wording import off_names
from dataflows.terminal import printable
from gsr_core import Detector, StateError, sentences

_LISTED_KEYS = 200
_TABLES = ("channel_states", "suppressed")


def inspect(config: InspectConfig, paths: list[str]) -> None:
    folder, wanted = StateFolder(Path(paths[0]) if paths else config.state_dir), config.key
    manifest = folder.read_manifest()
    offsets = {p: mark.offset for p, mark in folder.read_places(manifest).bookmarks.items()}
    share = f"one host's share of a cluster's state: {len(manifest.parts)} of {PARTS} parts"
    try:
        keys = [
            _describe(*load_key(saved), manifest, in_detail=wanted is not None)
            for name, saved in read_snapshots(folder.recovery, DETECT_STEP, manifest.parts)
            if saved != EXPIRED and wanted in (None, key_text(name.encode("latin-1")))
        ]
    except StateError as error:
        raise UserError(str(error)) from None
    if wanted is not None and not keys:
        raise UserError(
            f"the key {wanted!r} is not in the last snapshot: it has sent no record, expired, or "
            "was refused (see the dead-letter topic)"
            + ("" if manifest.is_whole else f"; or it is on another host, since this is {share}")
        )
    keys.sort(key=lambda key: key["key"])
    if config.as_json:
        if not manifest.is_whole:
            log.info("this is %s", share)
        for key in keys:
            print(json.dumps(key))
        return

    console = terminal.console(stderr=False)
    phases = Counter(key["phase"] for key in keys)
    if not manifest.is_whole:
        console.print(f"folder    {share}; other keys and offsets are on the other hosts")
    console.print(f"topic     {printable(', '.join(manifest.topics))}")
    console.print(f"settings  {msgspec.json.encode(manifest.settings).decode()}")
    places = (Place.of(0, Position(*each, 0), manifest.topics) for each in sorted(offsets.items()))
    shown = ", ".join(f"{p.topic or ''} {p.partition}:{p.offset}".strip() for p in places)
    console.print(f"offsets   {printable(shown) or 'none here'}")
    console.print(f"keys      {len(keys)}" + "".join(f", {n} {p}" for p, n in phases.items()))
    if wanted is not None:
        for name, value in keys[0].items():
            if name not in _TABLES:
                console.print(printable(f"{name:14} {value}"))
        for name in _TABLES:
            if entries := keys[0][name]:
                console.print(_entries_table(entries))
    elif keys:
        console.print(_table(keys[:_LISTED_KEYS]))
        if len(keys) > _LISTED_KEYS:
            console.print(f"and {len(keys) - _LISTED_KEYS:,} more: see --key and --json")


def _table(keys: list[dict[str, Any]]) -> Table:
    table = Table(
        "key", "records", "events", "last offset", "T_mean thresholds", "status", box=None
    )
    for key in keys:
        thresholds = " ".join(f"{pair['mean']:.3g}" for pair in key["thresholds"].values())
        last = f"{key['last']['partition']}:{key['last']['offset']}"
        cells = key["key"], key["records"], key["events"], last, thresholds, key["status"]
        table.add_row(*(Text(printable(str(cell))) for cell in cells))
    return table


def _describe(
    notes: KeyNotes, packed: bytes, manifest: Manifest, in_detail: bool
) -> dict[str, Any]:
    detector = unpack(packed)
    position = Position.at(notes.last, 0) if notes.last else Position(ABSENT, ABSENT, ABSENT)
    last = msgspec.to_builtins(Place.of(0, position, manifest.topics))
    del last["index"]
    is_stale = notes.generation != manifest.generation
    described = {
        "key": key_text(notes.key),
        "phase": "warming up" if is_stale else detector.phase,
        "status": "learns afresh from its next record" if is_stale else _status(notes, detector),
        "records": notes.first_index + detector.count,
        "channels": width(notes.layout or 0),
        "imputed": detector.imputed,
        "events": notes.events,
        "off": off_names(notes, detector.off) if notes.layout else [],
        "held_back": detector.held_back,
        "dead_letters": notes.rejections,
        "last": last,
        "thresholds": {
            window: {"mean": mean, "variance": variance}
            for window, (mean, variance) in detector.thresholds.items()
        },
    }
    return described | _details(notes, detector) if in_detail else described


def _details(notes: KeyNotes, detector: Detector) -> dict[str, Any]:
    """The details that answer "why did it not fire?"."""
    channels, suppressed = detector.inspect()
    layout = notes.layout or 0
    return {
        "channel_states": [
            {"channel": channel_name(layout, c), **state._asdict()}
            for c, state in enumerate(channels)
        ],
        "suppressed": [
            {
                "index": notes.first_index + alarm.row,
                "local_time": _local_time_text(alarm.local_time),
                "filter": alarm.filter,
                "raised_by": alarm.raised_by,
                "channel": channel_name(layout, alarm.channel) if alarm.channel >= 0 else None,
            }
            for alarm in suppressed
        ],
    }


def _local_time_text(seconds: float) -> str | None:
    text = None if math.isnan(seconds) else times.to_text(round(1000 * seconds))
    return text and text.removesuffix("Z")


def _entries_table(entries: list[dict[str, Any]]) -> Table:
    table = Table(*(name.replace("_", " ") for name in entries[0]), box=None)
    for entry in entries:
        table.add_row(*(Text(printable(_cell(value))) for value in entry.values()))
    return table


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return " to ".join(sentences.with_distinct_digits(*value))
    if isinstance(value, float):
        return sentences.short(value, 5)
    return "" if value is None else str(value)


def _status(notes: KeyNotes, detector: Detector) -> str:
    if notes.layout is None:
        held = len(notes.held) + len(notes.undecoded)
        status = f"warming up: {held} records held until they agree on the channels"
    elif detector.phase == "warming up":
        status = f"warming up: {detector.count} of {detector.settings.warmup} records"
    elif detector.phase == "relearning":
        status = "relearning after its last event"
    else:
        status = "scanning"
    if notes.intervals and notes.intervals.open:
        status += f"; {len(notes.intervals.open):,} intervals are open"
    if notes.silence and any(gap.is_emitted for gap in notes.silence.gaps):
        status += "; it has stopped sending"
    if notes.rejections:
        status += f"; {notes.rejections:,} dead letters, the last because {notes.last_rejection}"
    return status
