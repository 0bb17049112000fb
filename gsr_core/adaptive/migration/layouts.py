"""The layouts of format versions 1 and 2. Nothing here may ever change."""

from typing import Any, NamedTuple

import numpy as np

from gsr_core.compiled import Floats, Records, Singles
from gsr_core.settings import Settings
from gsr_core.squeezing import unsqueeze
from gsr_core.state import Block, damaged


class Stored(NamedTuple):
    """Fields that version 3 still has are under their present names."""

    head: dict[str, Any]
    windows: list[Records]
    energy: Floats
    rows: dict[str, Any]
    per_window: Singles
    """(windows, 6, d)"""
    ring: Singles


def _record(fields: str) -> np.dtype[np.void]:
    """A name is a float, unless it ends in # (an integer) or in *N (N floats)."""
    parts = [field.partition("*") for field in fields.split()]
    return np.dtype(
        [
            (name.rstrip("#"), "<i8" if "#" in name else "<f8", (int(count),) if count else ())
            for name, _, count in parts
        ]
    )


def _named(names: str, table: Floats | Singles) -> dict[str, Any]:
    """Name the table's rows. A name that ends in *N has N of them."""
    rows, start = {}, 0
    for name, _, count in (field.partition("*") for field in names.split()):
        rows[name] = table[start : start + int(count)] if count else table[start]
        start += int(count or 1)
    return rows


_MODEL = (
    "level phi level_gain step_gain error_scale error_gain step swing history age new_step "
    "new_swing held_step held_swing"
)
_ACTIVITY = "run longest_run stuck_run moves new_moves wake wake_gain"
_THRESHOLDS = (
    "mean_threshold variance_threshold mean_scores*2 variance_scores*2 mean_base mean_slope "
    "variance_base variance_slope between_centre between_scale"
)

_HEAD_1 = _record(
    "running# seed# warmup# false_alarm_every clock# muted_for# leftover# slot# filled# age# "
    "history# block# block_length# held# had_gap# alive watched wake_limit leeway spike "
    "error_energy error_energy_cap energy_mean energy_variance blocks first_trace square_trace "
    "cube_trace youth peak held_peak peak_count peak_total alarmed#"
)
_WINDOW_1 = _record(
    f"length# older_energy newer_energy t_mean t_variance {_THRESHOLDS} between_mean "
    "between_square log_ratio_square log_ratio_cap between_cap samples"
)
_ROWS_1 = (
    "level phi level_gain step_gain error_scale error_gain step swing history new_step new_swing "
    f"held_step held_swing age {_ACTIVITY} gap leeway"
)

_HEAD_2 = _record(
    "seed# warmup# false_alarm_every running# alarmed# clock# silent_for# waited# alarms*12 "
    "block# block_length# muted_for# leftover# spike age# history# held# alive youth watched "
    "wake_limit had_gap# leeway error_energy error_energy_cap new_cuts held_cuts cuts slot# "
    "filled# energy_mean energy_variance first_trace square_trace cube_trace blocks peak "
    "held_peak peak_count peak_total kept_age# kept_alive habits*18 raw_count# calm# episode*4 "
    "jumps*7 shared*6 used# direction_samples*6 direction_variance*6 direction_scores*6"
)
_SUMS_2 = _record("length# older_energy newer_energy scatter ratio t_mean t_variance")
_THRESHOLDS_2 = _record(
    f"{_THRESHOLDS} between_mean*2 between_square*2 log_ratio_square samples*2 log_ratio_cap "
    "between_cap"
)
_ROWS_2 = (
    f"{_MODEL} {_ACTIVITY} absence gap leeway kept_step kept_swing habits*7 recent*8 move_square "
    "raw_moves raw_age standing centre range*2 spread_square episode*2 shared*8 raw*16 means*15 "
    "vectors*6 usual*8 extremes*8 lately*8 peaks*8 shared_past*4"
)
_HEIGHT_2 = 132


def read(stored: memoryview, version: int, settings: Settings, d: int) -> Stored:
    count, size = len(settings.windows), max(settings.windows[-1], 40) + 1
    return (_read_1 if version == 1 else _read_2)(stored, count, size, d)


def _fields(heads: Records) -> dict[str, Any]:
    return {name: heads[0][name] for name in heads.dtype.names or ()}


def _read_1(stored: memoryview, count: int, size: int, d: int) -> Stored:
    block = Block(
        [
            (_HEAD_1, (1,)),
            (_WINDOW_1, (count,)),
            ("<f8", (3, d)),
            ("<f4", (24, d)),
            ("<f4", (count, 6, d)),
            ("<f4", (size, d)),
            ("<f8", (size,)),
            ("<f8", (16, d)),
        ]
    )
    block.fill(stored)
    heads, windows, doubles, singles, per_window, ring, energy, _ = block.arrays
    rows = _named("origin inverse_unit last", doubles) | _named(_ROWS_1, singles)
    return Stored(_fields(heads), [windows], energy, rows, per_window, ring)


def _read_2(stored: memoryview, count: int, size: int, d: int) -> Stored:
    block = Block(
        [
            (_HEAD_2, (1,)),
            (_SUMS_2, (count,)),
            (_THRESHOLDS_2, (count,)),
            ("<f8", (9, 8)),
            ("<f8", (size,)),
            ("<f8", (5, d)),
        ]
    )
    singles = np.empty((_HEIGHT_2 + 6 * count + size, d), "<f4")
    block.fill(stored[: len(block.buffer)])
    try:
        unsqueeze(stored[len(block.buffer) :], singles)
    except ValueError:
        raise damaged("its size does not fit its header") from None
    heads, sums, thresholds, _, energy, doubles = block.arrays
    rows = _named("origin inverse_unit raw_origin raw_inverse_unit last", doubles)
    rows |= _named(_ROWS_2, singles)
    per_window = singles[_HEIGHT_2:-size].reshape(6, count, d).swapaxes(0, 1)
    return Stored(_fields(heads), [sums, thresholds], energy, rows, per_window, singles[-size:])
