"""What a replay says at its end, on standard error."""

from collections.abc import Mapping, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from connectors.names import abridge
from connectors.records import key_text
from dataflows.replay.labels import EVERY_KEY
from dataflows.replay.scoring import Score
from dataflows.replay.trial import Trial
from dataflows.terminal import printable

_LISTED_KEYS = 20


def remarks(trial: Trial, minor_events: int) -> list[str]:
    """Warnings that a reader needs before concluding from a lack of events that nothing changed."""
    tally, found = trial.keys.tally, []
    if short := trial.too_short():
        listed = abridge([f"{key_text(key)} ({count})" for key, count in short.items()], 5)
        found.append(
            f"{len(short):,} of {len(trial.keys.live):,} keys were too short to finish the warm-up "
            f"of {trial.keys.settings.warmup} records, and were never scanned: {listed}. "
            "Give more data, or a shorter --warmup."
            + " If these files are parts of one stream, give --one-stream."
            * _are_files(trial, short)
        )
    if not trial.keys.live and not tally.rejections and not tally.ignored_records:
        found.append("There were no records to read.")
    if tally.rejections:
        reasons = ", ".join(
            f"{count:,} {reason}" for reason, count in tally.rejections.most_common()
        )
        found.append(f"{tally.rejections.total():,} records could not be used: {reasons}.")
    counts = {
        "events were under --min-severity, and were left out": minor_events,
        "events tell of a key's silence or return, and were not scored": trial.silences,
        "records had a time that ran backwards or stood still": tally.unordered,
        "missing values were imputed": tally.imputed,
        "records were of keys that are not watched": tally.ignored_records,
        "tombstones were skipped": tally.tombstones,
        "labels lie after their key's last record, and were not scored": sum(
            map(len, trial.labels.unreached.values())
        ),
    }
    found += [f"{count:,} {what}." for what, count in counts.items() if count]
    if strangers := trial.labels.given.keys() - trial.keys.live.keys() - {EVERY_KEY}:
        named, seen = (abridge(sorted(map(key_text, k)), 5) for k in (strangers, trial.keys.live))
        found.append(f"The labels name keys that never appeared: {named}. The keys are {seen}.")
    return found


def _are_files(trial: Trial, short: Mapping[bytes, int]) -> bool:
    return len(short) > 1 and not trial.keys.topics and trial.keys.decoder.format.keeps_message_keys


def print_summary(
    console: Console, trials: Sequence[Trial], labelled: bool, is_sweep: bool
) -> None:
    first = trials[0]
    if is_sweep:
        console.print(_table("settings", {trial.name: trial.total() for trial in trials}, labelled))
    elif first.keys.live:
        scores, short = first.scores(), first.too_short()
        shown = list(scores)[: None if labelled else _LISTED_KEYS]
        rows = [(key_text(k) + (" (too short)" if k in short else ""), scores[k]) for k in shown]
        total = (f"total of {len(scores):,} keys" if len(scores) > 1 else "total", first.total())
        console.print(_table("key", [*rows, total], labelled))
    said = (remark for each in trials for remark in remarks(each, each.keys.tally.minor_events))
    for remark in dict.fromkeys(said):
        console.print(Text(printable(remark)), soft_wrap=True)


def _table(
    heading: str, rows: Mapping[str, Score] | Sequence[tuple[str, Score]], labelled: bool
) -> Table:
    pairs = list(rows.items() if isinstance(rows, Mapping) else rows)
    table = Table(box=None, pad_edge=False)
    table.add_column(heading, overflow="fold")
    for name in pairs[0][1].cells(labelled):
        table.add_column(name, justify="right")
    for name, score in pairs:
        table.add_row(Text(printable(name)), *score.cells(labelled).values())
    return table
