"""`--history`: keys that have learned from files before their first record in the topic.

Each process works out all keys' states for itself, before the job begins, and keeps them beside its
snapshots. A key takes up its state when its first record comes. So no process waits for another,
and a restart needs the files no more.
"""

import contextlib
import dataclasses
import hashlib
import itertools
import sqlite3
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from connectors.errors import UserError, log
from connectors.files.source import FileSource
from connectors.names import counted
from connectors.records import ABSENT, Indexes, Rejection
from dataflows.config import RunConfig
from dataflows.engine.recovery_db import unwritable
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.flow import warn_of
from dataflows.pipeline.key.logic import KeyLogic
from dataflows.pipeline.key.shared import Keys
from dataflows.pipeline.preparation import make_keys
from dataflows.pipeline.routing import Router

_MOST_OUTLIERS = 8


class _Span:
    """The first and the last few times of a key's history."""

    def __init__(self) -> None:
        self._times: list[int] = []

    def add(self, stamps: Indexes) -> None:
        newest = np.unique(stamps[stamps != ABSENT]).tolist()
        times = sorted({*self._times, *newest})
        self._times = times[:1] + times[1:][-2 * _MOST_OUTLIERS :]

    @property
    def end(self) -> int:
        """The topic's records are skipped up to this time, so an outlier must not set it.

        The last few times are outliers if the gap before them is longer than all that came earlier.
        """
        times = self._times
        for before, after in itertools.pairwise(times[_MOST_OUTLIERS:]):
            if after - before > before - times[0]:
                return before
        return times[-1] if times else ABSENT


def learn(config: RunConfig, job: Keys, path: Path, is_cancelled: Callable[[], bool]) -> str:
    """Write the keys' states to `path`, and return a digest of what they were learned from."""
    log.info("learning from the history first")
    chosen = config.record_format(has_intervals=bool(config.every))
    source = FileSource(config.history, chosen, config.file_options())
    keys = make_keys(config, job.settings, source.decoder, job.timing)
    keys.reads_files, keys.reference, keys.policies = True, job.reference, job.policies
    router = Router(source.decoder.format, keys.tally, PartitionClocks(job.timing), keys.rulebook)
    logics = dict[str, KeyLogic]()
    spans = defaultdict[str, _Span](_Span)
    digest = hashlib.sha256()
    for block in source.blocks:
        if is_cancelled():
            return ""
        for route, item in router.route(block):
            if not isinstance(item, Batch):
                warn_of(item)
                continue
            digest.update(item.key + item.numbers + item.stamps.tobytes())
            spans[route].add(item.stamps)
            logic = logics.get(route) or logics.setdefault(route, KeyLogic(keys, None))
            for output in logic.on_batch([item])[0]:
                if isinstance(output, Rejection):
                    warn_of(output)
    if not keys.tally.records:
        raise UserError("no record of --history could be used: try the files with gsr replay")

    states = (logic.as_history(spans[route].end) for route, logic in logics.items())
    try:
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute("CREATE TABLE keys (key BLOB PRIMARY KEY, state BLOB NOT NULL)")
            database.executemany("INSERT INTO keys VALUES (?, ?)", filter(None, states))
    except sqlite3.Error as error:
        raise unwritable(path.parent.parent, str(error)) from None
    if any(span.end == ABSENT for span in spans.values()):
        log.warning("--history has no times, so records that are also in the topic count twice")
    learned = counted(keys.tally.records, "record"), counted(len(keys.live), "key")
    log.info("learned from %s of %s", *learned)
    return digest.hexdigest()


@dataclasses.dataclass
class History:
    """The states that `learn` wrote."""

    path: Path

    def state_of(self, key: bytes) -> bytes | None:
        rows = self._query("SELECT state FROM keys WHERE key = ?", key)
        return rows[0] if rows else None

    def some_keys(self) -> list[bytes]:
        return self._query("SELECT key FROM keys LIMIT 3")

    def _query(self, text: str, *values: bytes) -> list[bytes]:
        address = f"{self.path.absolute().as_uri()}?mode=ro"
        try:
            with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
                return [value for (value,) in database.execute(text, values)]
        except sqlite3.Error as error:
            raise UserError(
                f"{self.path} is unreadable ({error}): restore it from a backup, or delete it, and "
                "keys that have not come yet will learn from the topic alone"
            ) from None
