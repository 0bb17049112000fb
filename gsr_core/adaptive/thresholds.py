"""Thresholds for the wanted rate of false alarms: F laws, matched to what the stream has shown."""

import math

from gsr_core.adaptive import layout as at
from gsr_core.adaptive.evidence import WIDENING, belief, youth
from gsr_core.adaptive.peaks import BASE_EVERY, heaviness
from gsr_core.adaptive.quantiles import f_quantile, normal_quantile
from gsr_core.adaptive.spectrum import energy_noise, shares
from gsr_core.adaptive.weights import find_wanderers, set_weights
from gsr_core.adaptive.windows import LEARNING_CAP
from gsr_core.compiled import Records, Singles, kernel

# The false alarms are split evenly over the windows, and in each between the two ratios.
_MEAN_SHARE = 0.7
# One excursion often crosses in several windows and raises one alarm. Found by simulation.
_OVERLAP = 1.15
# The ratios' own past is not learned from under a model younger than this.
_TRUSTED_HISTORY = 100


@kernel
def set_scores(head: Records, windows: Records) -> None:
    """Turn the wanted rate, and the base rate, into normal scores. They never change."""
    for w in range(len(windows)):
        window = windows[w]
        for i, every in enumerate((head[0].false_alarm_every, float(BASE_EVERY))):
            rate = _OVERLAP / (every * len(windows))
            window.mean_scores[i] = _score_for(rate * _MEAN_SHARE, window.length)
            window.variance_scores[i] = _score_for(rate * (1 - _MEAN_SHARE) / 2, window.length)


@kernel
def _score_for(rate: float, n: int) -> float:
    """The normal score that a window's ratio crosses `rate` times per record.

    Neighbouring windows have correlation 1 - 3/n, so crossings come in clumps. The share that
    begin a clump approximates Siegmund's formula for a locally Brownian process.
    """
    z = normal_quantile(rate)
    return normal_quantile(min(rate / (1 - math.exp(-2.1 * z * z / n)), 0.02))


@kernel
def set_thresholds(head: Records, windows: Records, channel: Singles, halves: Singles) -> None:
    state, noise = head[0], energy_noise(head)
    # Wilson and Hilferty's quantile of a scaled χ², at 3.5 standard deviations.
    state.error_energy_cap = (1 - noise / 9 + 3.5 * math.sqrt(noise / 9)) ** 3
    # Rare spikes often leave a half with no spread at all, which no χ² does. One spike's worth
    # added to each half keeps the variance ratio finite.
    state.ridge = max(noise - 2 * shares(head)[0], 0.0) * state.alive * state.energy_mean
    state.youth = youth(state.age, state.warmup)
    depth, heavy = math.log(state.false_alarm_every / BASE_EVERY), heaviness(head)

    find_wanderers(windows, channel, halves)
    for w in range(len(windows)):
        window = windows[w]
        expected, model_noise = set_weights(window.length, head, channel, halves[w])
        level, base = _mean_levels(w, head, windows, expected, model_noise)
        window.mean_base, window.mean_slope = base, depth / (level - base)
        window.mean_threshold = base + heavy * (level - base)
        level, base = _variance_levels(w, head, windows)
        window.variance_base, window.variance_slope = base, depth / (level - base)
        window.variance_threshold = base + heavy * (level - base)


@kernel
def _mean_levels(
    w: int, head: Records, windows: Records, expected: float, model_noise: float
) -> tuple[float, float]:
    """T_mean at the wanted and the base rate.

    Three cumulants of the span between the halves are matched to a shifted χ², which is then
    divided by the span within them as in an F law.
    """
    state, window = head[0], windows[w]
    n, alive = window.length, max(state.alive, 1.0)
    square, cube = shares(head)
    # Heavy tails: a sum over n rows keeps 1/n of the rows' excess kurtosis.
    kurtosis = max(energy_noise(head) - 2 * square, 0.0) / n
    variance = alive**2 * (2 * square + kurtosis)
    third = alive**3 * (8 * cube + 12 * kurtosis * square)
    window.between_centre = expected
    window.between_scale = math.sqrt(variance) if state.history >= _TRUSTED_HISTORY else 0.0

    shift, excess = _surprise(w, windows, square)
    window.between_cap = shift + 3 * (1 + math.sqrt(square)) * math.sqrt(1 + excess) * state.youth
    centre = max(expected + shift * math.sqrt(variance), 0.0)
    # Unexplained variance is put down to one hidden common factor, which has the heaviest tail.
    third += 8 * (excess * variance / 2) ** 1.5
    variance += excess * variance

    top, size = 8 * variance**3 / third**2, 2 * variance**2 / third
    bottom = 1 / (square / (n - 2) + model_noise / (2 * alive * top))
    unit = 2 * state.youth / (alive * (n - 2))
    level = centre + size * (f_quantile(window.mean_scores[0], top, bottom) - 1)
    base = centre + size * (f_quantile(window.mean_scores[1], top, bottom) - 1)
    return 2 + unit * level, 2 + unit * base


@kernel
def _surprise(w: int, windows: Records, square: float) -> tuple[float, float]:
    """The believed mean and excess variance of the standard score of the span between halves."""
    window = windows[w]
    freedom = at.FREEDOM_PER_WINDOW * window.samples / window.length
    if freedom <= 1:
        return 0.0, 0.0
    spread = max(window.between_square - window.between_mean**2, 1e-9)
    score = abs(window.between_mean) * math.sqrt(freedom / max(spread, 1.0))
    # The variance of a skewed statistic is known less well than that of a normal one.
    freedom /= 1 + 3 * square
    trust = belief((math.sqrt(spread) - 1) * math.sqrt(2 * freedom))
    excess = trust * max(spread * (1 + WIDENING / max(freedom, 1.0)) - 1, 0.0)
    return belief(score + 1) * window.between_mean, excess


@kernel
def _variance_levels(w: int, head: Records, windows: Records) -> tuple[float, float]:
    """T_variance at the wanted and the base rate.

    Each half's span is a scaled χ² with matched degrees of freedom. Any further variation that
    the ratio has shown is taken to be log-normal.
    """
    state, window = head[0], windows[w]
    k = max((window.length - 2) / energy_noise(head), 1.5)
    theory, observed = 4 / (k - 1), window.log_ratio_square  # Var log F(k, k), nearly
    freedom = at.FREEDOM_PER_WINDOW * window.samples / window.length
    excess = 0.0
    if freedom > 1:
        trust = belief((math.sqrt(observed / theory) - 1) * math.sqrt(2 * freedom))
        excess = trust * (observed * (1 + WIDENING / freedom) - theory)
    window.log_ratio_cap = LEARNING_CAP * (theory + excess) * state.youth
    level = _log_ratio_at(window.variance_scores[0], k, excess, state.youth)
    base = _log_ratio_at(window.variance_scores[1], k, excess, state.youth)
    return 2 * math.cosh(min(level, 200.0)), 2 * math.cosh(min(base, 199.0))


@kernel
def _log_ratio_at(z: float, k: float, excess: float, widening: float) -> float:
    return math.sqrt((math.log(f_quantile(z, k, k)) ** 2 + z * z * excess) * widening)
