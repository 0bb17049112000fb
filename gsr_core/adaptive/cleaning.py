"""Turns a record into a cleaned row: gaps filled, and wild values pulled towards the prediction.

A lone wild value is cut down once. A real step goes on pulling, record after record, and the
cleaned row catches up with it (the filter-cleaner of Masreliez and Martin).
"""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.compiled import ONE, ZERO, Floats, Records, Singles, kernel, single

CLIP = single(4)
"""Prediction errors are cut at this many standard deviations."""

LEVEL_RATE = single(1 / 32)
"""How fast the level follows. Slower movement counts as wander, faster as autocorrelation."""

# What lasts is not wild. The limits double with each cut record in a row, from this fraction of
# their usual size, so the first three are cut alike and the rest less.
_FIRST_LEEWAY = single(0.5)
_MOST_LEEWAY = single(4)
_ENERGY_RATE = 1 / 64
_LARGEST = 1e18  # squares of this still fit single precision


@kernel
def clean(row: Floats, head: Records, frame: Floats, channel: Singles, ring: Singles) -> float:
    """Append the cleaned `row` to the ring, and return its squared norm after whitening."""
    state, d = head[0], len(row)
    previous = ring[state.slot]
    state.slot = state.slot + 1 if state.slot + 1 < len(ring) else 0
    cleaned, error = ring[state.slot], channel[at.SCRATCH]

    gaps = 0
    for c in range(d):
        value = (row[c] - frame[at.ORIGIN, c]) * frame[at.INVERSE_UNIT, c]
        gaps += value != value
        error[c] = min(max(value, -_LARGEST), _LARGEST)
    often = single(state.watched / 2)  # a spiky channel is often cut several times running
    for c in range(d):
        level = channel[at.LEVEL, c]
        cleaned[c] = level + channel[at.PHI, c] * (previous[c] - level)
        score = (error[c] - cleaned[c]) * channel[at.ERROR_GAIN, c]
        leeway = channel[at.LEEWAY, c]
        limit = CLIP * max(leeway, ONE)
        error[c] = min(max(score, -limit), limit)
        leeway = min(max(leeway + leeway, _FIRST_LEEWAY), _MOST_LEEWAY)
        channel[at.LEEWAY, c] = (
            leeway if abs(score) > CLIP and channel[at.MOVES, c] > often else ZERO
        )
    if gaps or state.had_gap:
        _impute(row, channel, state.seed + (state.clock << 32))
        state.had_gap = gaps

    error_energy = ZERO
    for c in range(d):
        error_energy += min(error[c] * error[c], CLIP * CLIP)
    # A record that is wild in every channel at once would pass the clip with 16 times the energy.
    cap = max(state.error_energy * state.error_energy_cap, state.error_energy + CLIP * CLIP)
    shrink = single(min(np.sqrt(cap / max(error_energy, 1.0)) * max(state.leeway, 1.0), 1.0))
    leeway = min(max(2 * state.leeway, _FIRST_LEEWAY), _MOST_LEEWAY)
    state.leeway = leeway if error_energy > cap else 0.0
    state.error_energy += _ENERGY_RATE * (min(error_energy, cap) - state.error_energy)

    energy = ZERO
    for c in range(d):
        cleaned[c] += shrink * error[c] * channel[at.ERROR_SCALE, c]
        step = cleaned[c] - previous[c]
        whitened = channel[at.LEVEL_GAIN, c] * cleaned[c] + channel[at.STEP_GAIN, c] * step
        energy += whitened * whitened
    for c in range(d):
        step, swing = cleaned[c] - previous[c], cleaned[c] - channel[at.LEVEL, c]
        channel[at.NEW_STEP, c] += step * step
        channel[at.NEW_SWING, c] += swing * swing
        channel[at.LEVEL, c] += LEVEL_RATE * swing
    return float(energy)


@kernel
def _impute(row: Floats, channel: Singles, seed: int) -> None:
    """Give each missing value the prediction plus noise.

    The bare prediction would make the stream quieter, which is itself a change. The first value
    of a gap gets less noise, since the error after a gap is larger by as much.
    """
    for c in range(len(row)):
        missing = row[c] != row[c]
        if missing:
            phi_squared = 0.0 if channel[at.GAP, c] else channel[at.PHI, c] ** 2
            size = np.sqrt((1 - phi_squared) / (1 + phi_squared))
            channel[at.SCRATCH, c] = size * _noise(seed, c) * (channel[at.ERROR_SCALE, c] > 0)
        channel[at.GAP, c] = missing


@kernel
def _noise(seed: int, c: int) -> float:
    """A nearly normal number that depends on nothing but its arguments (SplitMix64's mixing)."""
    bits = np.uint64(seed) + np.uint64(c + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    total = 0.0
    for shift in range(0, 64, 16):
        total += float((bits >> np.uint64(shift)) & np.uint64(0xFFFF))
    return float((total / 0xFFFF - 2.0) * np.sqrt(3.0))
