"""Checks the detection settings, and prepares the kernels and keys for them."""

import timeit
from collections.abc import Callable, Sequence

import numpy as np

from connectors.errors import UserError, log
from connectors.files.choices import FileOptions
from connectors.formats import Decoder
from connectors.records import POSITION_BYTES
from dataflows.config import Detection
from dataflows.pipeline.event_time.timing import Timing
from dataflows.pipeline.key.shared import Keys, Policy
from dataflows.pipeline.reference_files import read_reference
from dataflows.pipeline.rows import counters
from dataflows.pipeline.rows.local_time import local_seconds
from dataflows.pipeline.tally import Tally
from gsr_core import Detector, Settings, compiler
from gsr_core.graphs import graph_named, squared_distances

_WARNED_SECONDS, _REFUSED_SECONDS = 2.0, 300.0
_ASSUMED_CHANNELS = 32


def checked_settings(config: Detection) -> Settings:
    """The settings. It warns if they differ from what the user asked for, or will be slow."""
    settings = config.settings()
    if settings.calibration != config.calibration:
        log.info(
            "adaptive calibration needs the complete graph, so --graph %s uses permutation "
            "calibration: --alpha applies, and --false-alarm-every does not",
            settings.graph,
        )
    seconds = calibration_seconds(settings)
    if seconds > _WARNED_SECONDS:
        cost = f"{seconds:,.0f} seconds" if seconds < 120 else f"{seconds / 60:,.0f} minutes"
        message = (
            f"calibrating each key will take about {cost}, during which no record is read: "
            "lower --permutations, --warmup or --windows"
        )
        if seconds > _REFUSED_SECONDS and not config.allow_slow_calibration:
            raise UserError(f"{message}, or give --allow-slow-calibration")
        log.warning("%s", message)
    return settings


def calibration_seconds(settings: Settings) -> float:
    """An estimate for one key, from timing a small piece of the work on this machine."""
    if settings.calibration == "adaptive":
        return 0.0
    positions = [settings.permutations * (settings.warmup - n + 1) for n in settings.windows]
    rng = np.random.default_rng(0)
    if settings.graph == "complete":
        small = Settings(calibration="permutation", windows=(20,), warmup=1019, permutations=50)
        rows = rng.standard_normal((small.warmup, _ASSUMED_CHANNELS))
        return _quickest(Detector.from_reference, rows, small) * sum(positions) / 50_000
    span, total = graph_named(settings.graph), 0.0
    distances = squared_distances(rng.standard_normal((100, _ASSUMED_CHANNELS)))
    for n, count in zip(settings.windows, positions, strict=True):
        for length in (n, n // 2):
            timed = min(length, len(distances))
            total += count * _quickest(span, distances, 0, timed) * (length / timed) ** 2
    return total


def _quickest(work: Callable[..., object], *arguments: object) -> float:
    """The best of a few runs: the first compiles, and any may be interrupted."""
    return min(timeit.repeat(lambda: work(*arguments), number=1, repeat=5))


def load_kernels(settings: Settings, with_calendar: bool = False) -> None:
    """Compile the kernels, or load them from numba's cache, before the first record waits on it.

    The calendar is otherwise left until some key is a day old, as many never are.
    """
    seconds_apart = 1000.0 if with_calendar else 1.0
    small = Settings(
        graph=settings.graph,
        calibration=settings.calibration,
        windows=(4,),
        warmup=8,
        permutations=20,
        waveforms=settings.waveforms,
        watch_missing=settings.watch_missing,
        neighbours=settings.neighbours,
        categories=("1",) if settings.categories else (),
    )
    with compiler.announcing():
        rows, detector = np.random.default_rng(0).standard_normal((100, 2)), Detector(small)
        detector.update(rows, seconds_apart * np.arange(len(rows)))
        detector.to_bytes()
        local_seconds(bytes(POSITION_BYTES), None)
        counters.convert(
            rows, rows.copy(), rows.copy(), rows[:, 0].copy(), 0, counters.new_table("ab", (), ())
        )


def make_keys(config: Detection, settings: Settings, decoder: Decoder, timing: Timing) -> Keys:
    """The keys have no references yet: see `add_references`."""
    return Keys(
        settings,
        decoder,
        Tally(),
        timing,
        config.counters or (counters.NONE if decoder.format.name == "otlp" else ()),
        config.max_keys,
        config.reshape_after,
        config.min_severity,
        config.skip_routine,
        config.rulebook(),
        [
            Policy(
                config.settings(rule),
                config.min_severity if rule.min_severity is None else rule.min_severity,
                config.skip_routine if rule.skip_routine is None else rule.skip_routine,
            )
            for rule in config.rules
        ],
        config.sum,
        config.hold,
    )


def add_references(all_keys: Sequence[Keys], config: Detection, options: FileOptions) -> None:
    """Read --reference, and those of the rules. The keys differ only in detection settings."""
    paths = [config.reference, *(rule.reference or config.reference for rule in config.rules)]
    if any(paths):
        load_kernels(all_keys[0].settings)
    references = {
        path: read_reference(path, all_keys[0], options) for path in dict.fromkeys(paths) if path
    }
    common, *of_rules = (references[path] if path else None for path in paths)
    for keys in all_keys:
        pairs = zip(keys.policies, of_rules, strict=True)
        keys.reference = common
        keys.policies = [policy._replace(reference=reference) for policy, reference in pairs]
