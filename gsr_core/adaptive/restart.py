"""Begins a regime from its first few rows, keeping all of the old model that still fits."""

import numpy as np
from numpy.typing import NDArray

from gsr_core.adaptive import layout as at
from gsr_core.adaptive import peaks
from gsr_core.adaptive.layout import State
from gsr_core.adaptive.weights import observed_variances
from gsr_core.compiled import Floats, single

# A channel whose mean squared step grew or shrank by more than this is learned afresh. On 20 rows
# of Gaussian noise that is 3.5 standard errors.
_MISFIT = 4.0
# If more than this share of the channels is, the whole model is.
_MOST_MISFITS = 0.25
# A few rows cannot vouch for a channel that moves in a smaller share of records than this.
_SELDOM = 0.25
_MILD_WANDER = 2.0


def restart(s: State, rows: Floats) -> None:
    """Ready the state to scan `rows`, the first SETTLING_ROWS of a regime, with the alarm muted."""
    head, channel = s.head[0], s.channel
    origin, centred = _centre(rows, s.frame[at.ORIGIN])
    step = np.mean(np.diff(centred, axis=0) ** 2, axis=0)
    peaks.close_regime(s.head, int(s.windows["length"][-1]))

    # A model that fails while still young was wrong, so a whole warm-up follows, as at the start.
    needs_warmup = head["age"] < head["warmup"]
    fresh = np.ones(len(step), bool)
    if not needs_warmup:
        misfits = _rescale_and_find_misfits(s, step, np.isnan(rows).mean(axis=0) > 0.5)
        in_play = np.count_nonzero((channel[at.ERROR_SCALE] > 0) | (step > 0))
        if np.count_nonzero(misfits) <= _MOST_MISFITS * in_play:
            fresh = misfits
    if fresh.all():
        head["age"] = head["spectrum_blocks"] = head["peaks"] = head["peak_sum"] = 0
        head["history"], head["error_energy"] = len(rows), np.count_nonzero(step)
        s.windows["samples"] = 0

    _forget_run_ups(s)
    size = np.abs(centred).max(axis=0)
    s.frame[at.ORIGIN] = s.frame[at.LAST_SEEN] = origin
    s.frame[at.INVERSE_UNIT, fresh] = 1 / np.where(size > 1e-150, size, 1.0)[fresh]
    scaled = np.clip(centred * s.frame[at.INVERSE_UNIT], -1e15, 1e15)
    channel[at.STEP, fresh] = np.mean(np.diff(scaled[:, fresh], axis=0) ** 2, axis=0)
    channel[at.SWING, fresh] = scaled[:, fresh].var(axis=0, ddof=1)
    channel[at.HISTORY, fresh] = len(rows)
    channel[at.AGE, fresh] = channel[at.LONGEST_RUN, fresh] = 0
    s.halves[:, at.DRIFT : at.SAMPLES + 1, fresh] = 0

    channel[at.LEVEL], s.ring[:] = scaled.mean(axis=0), scaled[0]
    channel[[at.NEW_STEP, at.NEW_SWING, at.HELD_STEP, at.HELD_SWING]] = 0
    channel[[at.RUN, at.MOVES, at.NEW_MOVES, at.WAKE, at.GAP, at.LEEWAY]] = 0
    head["muted_for"] = max(head["warmup"] if needs_warmup else 0, len(rows))
    head["watched"] = 1
    head["filled"] = head["leeway"] = head["held"] = 0
    head["block"] = head["block_length"] = 0  # which brings a refit at once


def _forget_run_ups(s: State) -> None:
    """Keep a channel that changes often from passing for a wanderer.

    The records between a change and its alarm are learned from, and over a long history their
    small excess would become significant. So mild evidence keeps only a warm-up's weight.
    """
    observed = observed_variances(s.channel, s.halves)
    mild = (observed.max(axis=0) < _MILD_WANDER) & (observed > 1)
    samples = s.halves[:, at.SAMPLES]
    samples[mild] = np.minimum(samples[mild], s.head[0]["warmup"])


def _centre(rows: Floats, fallback: Floats) -> tuple[Floats, Floats]:
    """Each channel's median, and the rows around it with gaps filled and wild values cut."""
    ordered = np.sort(rows, axis=0)  # NaN last
    present = np.count_nonzero(~np.isnan(rows), axis=0)
    origin = np.where(present, ordered[present // 2, np.arange(rows.shape[1])], fallback)
    centred = np.where(np.isnan(rows), 0.0, rows - origin)
    limit = 2 * np.sort(np.abs(centred), axis=0)[-3]
    return origin, np.clip(centred, -limit, limit)


def _rescale_and_find_misfits(
    s: State, step: Floats, absent: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Follow a change of size that all channels share; return the channels that still misfit."""
    head, channel = s.head[0], s.channel
    alive = channel[at.ERROR_SCALE] > 0
    seldom = channel[at.MOVES] < _SELDOM * head["watched"]
    judged = alive & ~seldom & ~absent
    spread = np.minimum(np.sqrt(step) * s.frame[at.INVERSE_UNIT], 1e100)
    ratio = spread**2 / np.where(alive, channel[at.STEP], 1.0)

    # The median of such ratios lies 5% under their mean. It is believed at three standard errors.
    common = 1.05 * float(np.median(ratio[judged])) if judged.any() else 1.0
    error = np.sqrt(np.pi / 2 * 3 / at.SETTLING_ROWS / max(int(judged.sum()), 1))
    if 1e-6 < common < 1e6 and abs(np.log(common)) > 3 * error:
        channel[at.STEP : at.SWING + 1] *= single(common)
        s.halves[:, at.DRIFT : at.BEND + 1] *= single(common)
        ratio /= common

    misfit: NDArray[np.bool_] = judged & ((ratio > _MISFIT) | (ratio < 1 / _MISFIT))
    misfit |= np.where(alive, seldom & ~absent, step > 0)
    misfit |= channel[at.RUN] >= channel[at.STUCK_RUN]
    misfit |= channel[at.WAKE] >= head["wake_limit"]
    return misfit
