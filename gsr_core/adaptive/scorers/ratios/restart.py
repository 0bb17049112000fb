"""Begins a new regime from its first few rows, and keeps what still fits of the old model."""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.adaptive.scorers.ratios.model import NEGLIGIBLE
from gsr_core.compiled import Floats, Mask, Singles, single
from gsr_core.medians import middle


def restart(own: Part, frame: Part, regime: Regime) -> None:
    """Prepare the scorer to take the rows of the hold-off, with its alarm muted."""
    head, fitted, units, rows = own.head, own.singles, own.doubles[my.INVERSE_UNIT], regime.rows
    warmup = max(frame.head.warmup, tuning.SHORTEST_WARMUP)
    origin, centred = _centre(rows, own.doubles[my.ORIGIN])
    step = np.mean(np.diff(centred, axis=0) ** 2, axis=0)
    before, old_units = fitted[my.STEP : my.SWING + 1].copy(), units.copy()
    mature = (fitted[my.AGE] >= warmup) & (fitted[my.KEPT_STEP] == 0)

    # A model that fails while young was probably wrong, so a full warm-up follows.
    needs_warmup = head.age < warmup
    fresh = np.ones(len(step), bool)
    if not needs_warmup:
        misfits = _rescale_and_find_misfits(own, frame, step, np.isnan(rows).mean(axis=0) > 0.5)
        in_play = np.count_nonzero((fitted[my.ERROR_SCALE] > 0) | (step > 0))
        if np.count_nonzero(misfits) <= tuning.MOST_MISFITS * in_play:
            fresh = misfits
        else:
            head.kept_age, head.kept_alive = head.age, head.alive
    if fresh.all():
        head.age = head.blocks = head.peak_count = head.peak_total = 0
        head.history, head.error_energy = len(rows), np.count_nonzero(step)
        own.windows["samples"] = 0

    size = np.abs(centred).max(axis=0)
    own.doubles[my.ORIGIN] = origin
    is_sized = fresh & (size > 1e-150)
    units[is_sized] = 1 / size[is_sized]
    scaled = np.clip(centred * units, -1e15, 1e15)
    fitted[my.STEP, fresh] = np.mean(np.diff(scaled[:, fresh], axis=0) ** 2, axis=0)
    fitted[my.SWING, fresh] = scaled[:, fresh].var(axis=0, ddof=1)
    fitted[my.HISTORY, fresh], fitted[my.AGE, fresh] = len(rows), 0
    _per_window(own)[:, my.DRIFT :, fresh] = 0
    if head.history > len(rows) or head.kept_age:
        _keep(own, before, old_units, mature & (fresh | (fitted[my.STEP] != before[0])))

    fitted[my.LEVEL], own.singles[-len(own.line) :] = scaled.mean(axis=0), scaled[0]
    fitted[my.NEW_STEP : my.HELD_SWING + 1] = fitted[my.GAP] = 0
    head.count, head.muted_for = frame.head.count - len(rows), warmup if needs_warmup else len(rows)
    head.filled = head.held = head.peak = head.held_peak = 0
    head.new_cuts = head.held_cuts = 0
    head.block = head.block_length = 0  # This forces a refit at once.


def _per_window(own: Part) -> Singles:
    """(windows, PER_WINDOW, d)"""
    count, end = len(own.windows), -len(own.line)
    return own.singles[end - count * my.PER_WINDOW : end].reshape(count, my.PER_WINDOW, -1)


def _keep(own: Part, moments: Singles, old_units: Floats, given_up: Mask) -> None:
    """Save the moments that were discarded, and convert all saved moments to the new units."""
    stored = own.singles[my.KEPT_STEP : my.KEPT_SWING + 1]
    kept = np.where(given_up, moments, stored).astype(np.float64)
    old_units = np.where(old_units > 0, old_units, 1.0)
    kept *= np.clip(own.doubles[my.INVERSE_UNIT] / old_units, 1e-20, 1e20) ** 2
    stored[:] = np.where((kept > 1e-28).all(axis=0) & (kept < 1e28).all(axis=0), kept, 0)


def _centre(rows: Floats, fallback: Floats) -> tuple[Floats, Floats]:
    """Each channel's median, and the centred rows with gaps filled and outliers clipped."""
    ordered = np.sort(rows, axis=0)  # NaN comes last.
    present = np.count_nonzero(~np.isnan(rows), axis=0)
    origin = np.where(present, ordered[present // 2, np.arange(rows.shape[1])], fallback)
    centred = np.where(np.isnan(rows), 0.0, rows - origin)
    limit = 2 * np.sort(np.abs(centred), axis=0)[-3]
    return origin, np.clip(centred, -limit, limit)


def _rescale_and_find_misfits(own: Part, frame: Part, step: Floats, absent: Mask) -> Mask:
    """Apply any change of scale that all channels share. Returns the channels that still misfit."""
    fitted = own.singles
    alive = fitted[my.STEP] > NEGLIGIBLE
    seldom = frame.singles[at.MOVES] < tuning.SELDOM * frame.singles[at.READINGS]
    judged = alive & ~seldom & ~absent
    spread = np.minimum(np.sqrt(step) * own.doubles[my.INVERSE_UNIT], 1e100)
    ratio = spread**2 / np.where(alive, fitted[my.STEP], 1.0)

    # The median of such ratios lies 5% below their mean. It is applied only beyond three standard
    # errors.
    common = 1.05 * float(middle(ratio[judged])) if judged.any() else 1.0
    error = np.sqrt(np.pi / 2 * 3 / tuning.HOLD_OFF / max(int(judged.sum()), 1))
    if 1e-6 < common < 1e6 and abs(np.log(common)) > 3 * error:
        fitted[my.STEP : my.SWING + 1] *= single(common)
        _per_window(own)[:, my.DRIFT : my.BEND + 1] *= single(common)
        ratio /= common

    misfit: Mask = judged & ((ratio > tuning.MISFIT) | (ratio < 1 / tuning.MISFIT))
    return misfit | np.where(alive, seldom & ~absent, step > 0)
