"""Decides from all processes' state folders whether the job may resume, and from which snapshot.

Every process computes this from the same reports, and so reaches the same decision.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from connectors.errors import UserError
from connectors.times import duration_text
from dataflows.engine.recovery_db import PARTS, History, resume_point
from dataflows.live.state.manifest import Manifest
from dataflows.live.state.places import Places
from dataflows.pipeline.event_time.timing import Timing
from gsr_core import Settings
from gsr_core.state import describe_differences

# Epochs by which the databases may differ. A crash can come between their commits, and in version 1
# that could happen several times in a row.
_MOST_COMMIT_LAG = 4


class Share(msgspec.Struct):
    """What one process finds in its state folder."""

    place: str
    """Identifies the folder in error messages."""
    problem: str | None = None
    manifest: Manifest | None = None
    is_unfinished: bool = False
    """Whether no run has begun since the folder was made."""
    histories: dict[int, History] = msgspec.field(default_factory=dict)
    places: list[tuple[str, int, Places]] = msgspec.field(default_factory=list)
    """The inputs' stored positions, each with its input's name and its epoch."""
    reached: int | None = None
    """The last epoch that this disk's process is known to have ended."""


class Wanted(msgspec.Struct):
    """What must be the same in all processes."""

    topics: list[str]
    settings: Settings
    timing: Timing
    choices: dict[str, str] = msgspec.field(default_factory=dict)


class Report(msgspec.Struct):
    share: Share
    wanted: Wanted
    token: str
    """The process also writes this into its folder, so that processes which share one can tell."""
    relearn: bool = False
    proposal: Manifest | None = None
    """Process 0 proposes this manifest, which is used if the job is new."""
    history: str = ""
    """For a new job: a digest of the --history that this process has learned from."""


class Plan(NamedTuple):
    manifest: Manifest
    epoch: int
    is_new: bool = False
    relearned: str = ""


def agree(reports: Sequence[Report]) -> Plan:
    shares, first = [report.share for report in reports], reports[0]
    for i, report in enumerate(reports):
        if report.share.problem:
            raise UserError(f"process {i}: " * (len(reports) > 1) + report.share.problem)
        if report.wanted != first.wanted:
            own, others = report.wanted.choices, first.wanted.choices
            names = [name.replace("_", "-") for name in own if own[name] != others.get(name)]
            flags = ", ".join(f"--{name}" for name in names or ["input-topic"])
            raise UserError(
                f"process {i}'s settings differ from process 0's ({flags}): give all the same"
            )
    if all(share.manifest is None or share.is_unfinished for share in shares):
        manifest = next((share.manifest for share in shares if share.manifest), first.proposal)
        assert manifest is not None
        if any(report.history != first.history for report in reports):
            raise UserError("the processes' --history differs: give all the same files")
        plan = Plan(msgspec.structs.replace(manifest, run=0), 1, is_new=True)
    else:
        plan = resumption(shares, [range(i, PARTS, len(shares)) for i in range(len(shares))])
    return _under(plan, first.wanted, first.relearn, first.share.place)


def resumption(shares: Sequence[Share], needed: Sequence[Sequence[int]]) -> Plan:
    """`needed` are the parts that each share must hold."""
    manifests = [
        _checked_manifest(s, parts, shares) for s, parts in zip(shares, needed, strict=True)
    ]
    histories = [history for share in shares for history in share.histories.values()]
    run, epoch = resume_point(histories)
    newest = max(history.commit for history in histories)
    for share, manifest in zip(shares, manifests, strict=True):
        oldest = min((history.commit for history in share.histories.values()), default=newest)
        if (
            (manifest.run is not None and manifest.run < run - 1)
            or (share.reached is not None and share.reached < max(epoch - 1, newest))
            or newest - oldest > _MOST_COMMIT_LAG
            or (newest >= epoch and oldest < newest)
        ):
            raise _stale(share, len(shares) > 1)
    if newest >= epoch:
        raise _stale(shares[0], False)

    latest = max(manifests, key=lambda manifest: -1 if manifest.run is None else manifest.run)
    stored = sorted((row for share in shares for row in share.places), key=lambda row: row[1])
    # The next run may assign the partitions to other processes, so the manifest holds all places.
    places = latest.start.updated(
        [*{name: each for name, at, each in stored if at < epoch}.values()]
    )
    starts = {"bookmarks": places.bookmarks, "clocks": places.clocks, "lags": places.lags}
    moved = {f"first_{name}": value for name, value in starts.items()}
    return Plan(msgspec.structs.replace(latest, run=run, **moved), epoch)


def _checked_manifest(share: Share, needed: Sequence[int], shares: Sequence[Share]) -> Manifest:
    if share.manifest is None:
        raise UserError(
            f"{share.place} is empty, and the other processes have state: give it its own disk "
            "back, or a copy of a whole state folder (see gsr merge), or empty all to start afresh"
        )
    if any(other.manifest and other.manifest.job != share.manifest.job for other in shares):
        raise UserError("the processes' state folders are of different jobs: check their disks")
    if not set(needed) <= set(share.manifest.parts):
        raise UserError(
            f"{share.place} is one host's share, and not the one that this process needs: keep "
            "each host's --process-id and the count, or rescale with gsr merge"
        )
    return share.manifest


def _stale(share: Share, has_others: bool) -> UserError:
    if has_others:
        return UserError(
            f"{share.place} is stale, since the other processes have gone on without it: give it "
            "its present disk back, or restore all hosts from one backup"
        )
    return UserError(
        f"{share.place} is damaged (its parts are from different times): restore the whole folder "
        "from a backup, or move it away to start afresh"
    )


def _under(plan: Plan, wanted: Wanted, relearn: bool, place: str) -> Plan:
    manifest = plan.manifest
    if not set(wanted.topics) & set(manifest.topics):
        raise UserError(
            f"{place} belongs to the topic {manifest.input_topic!r}: give each topic its own "
            "--state-dir"
        )
    differences = describe_differences(manifest.settings, wanted.settings)
    if manifest.every != wanted.timing.every:
        was, now = (duration_text(n) if n else "off" for n in (manifest.every, wanted.timing.every))
        differences = "; ".join(filter(None, [differences, f"every was {was} and is now {now}"]))
    if differences and not relearn:
        raise UserError(
            f"{place} was made under other detection settings ({differences}): put them back, or "
            "give --relearn to learn afresh and keep the offsets"
        )
    changed = msgspec.structs.replace(
        manifest,
        more_topics=list(dict.fromkeys([*manifest.topics, *wanted.topics]))[1:],
        settings=wanted.settings,
        every=wanted.timing.every,
        generation=manifest.generation + bool(differences),
    )
    return plan._replace(manifest=changed, relearned=differences)
