"""Says how a waveform has changed, from the spectra of its values before and after."""

import numpy as np

from gsr_core.compiled import Floats
from gsr_core.sentences import short, with_distinct_digits

_BINS = 4096
_TONE = 5.0  # A peak is a tone if it is this many times the spectrum's median.
_NOTABLE = 1.15  # Smaller factors are not mentioned.


def deed(before: Floats, after: Floats) -> str:
    """
    >>> t = np.arange(400)
    >>> deed(np.sin(t * 2 * np.pi / 20), np.sin(t * 2 * np.pi / 14))
    'changed its period from 20 to 14 records'
    """
    count = min(len(before), len(after))
    old, new = _spectrum(before, count), _spectrum(after, count)
    was, now = _tone(_spectrum(before, len(before))), _tone(new)
    if was and now and not 1 / 1.05 < was / now < 1.05:
        return f"changed its period from {_period(was)} to {_period(now)} records"
    if was and now and not 1 / _NOTABLE < new[now] / old[now] < _NOTABLE:
        first, second = with_distinct_digits(old[now], new[now], least=2)
        span = f"from {first} to {second}"
        return f"changed its amplitude {span}, at a period of {_period(now)} records"
    for verb, more, less in (("gained", new, old), ("lost", old, new)):
        if peak := _tone(np.where(more > 3 * less, more, np.minimum(more, np.median(more)))):
            size = short(more[peak], 2)
            return f"{verb} a tone with a period of {_period(peak)} records and a size of {size}"
    old_moves, new_moves = np.diff(before).std(), np.diff(after).std()
    if max(old_moves, new_moves) > _NOTABLE * min(old_moves, new_moves):
        first, second = with_distinct_digits(old_moves, new_moves, least=2)
        how = "rougher" if new_moves > old_moves else "smoother"
        return f"became {how}: its moves from record to record went from {first} to {second}"
    return "changed its shape"


def _period(frequency_bin: int) -> str:
    return short(_BINS / frequency_bin, 2)


def _spectrum(values: Floats, count: int) -> Floats:
    """Amplitudes, averaged over stretches of `count` values."""
    stretches = values[len(values) % count :].reshape(-1, count)
    stretches, window = stretches - stretches.mean(axis=1, keepdims=True), np.hanning(count)
    sizes = np.abs(np.fft.rfft(stretches * window, _BINS)).mean(axis=0) * 2 / window.sum()
    sizes[: 3 * _BINS // (2 * count)] = 0  # Slower frequencies have too few cycles to measure.
    return np.asarray(sizes)


def _tone(spectrum: Floats) -> int:
    """The bin of the highest peak, if that stands out from those around it, or 0."""
    peak = int(spectrum.argmax())
    around = spectrum[peak // 4 : max(4 * peak, _BINS // 8)]
    is_peak = peak > 0 and spectrum[peak - 1] > 0
    return peak if is_peak and spectrum[peak] > _TONE * np.median(around[around > 0]) else 0
