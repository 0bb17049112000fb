"""Thresholds for the wanted rate of false alarms: F quantiles, matched to the stream's moments."""

import math

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.quantiles import f_quantile, normal_quantile
from gsr_core.adaptive.scorers.ratios.belief import FREEDOM_PER_WINDOW, SAMPLE_EVERY, belief
from gsr_core.adaptive.scorers.ratios.peaks import BASE_EVERY
from gsr_core.compiled import Record, kernel

# The span between the halves has two memories. Its mean uses a short one, since model errors come
# and go in real streams. Its variance uses a long one, since a small excess takes long to show.
LATELY, LONG = range(2)

Shares = tuple[float, float, float]
"""What `spectrum.shares` gives."""


def set_scores(own: Record, windows: int, false_alarm_every: float) -> None:
    """Turn the wanted rate, and the base rate, into normal scores."""
    for i, every in enumerate((false_alarm_every, BASE_EVERY)):
        rate = tuning.OVERLAP / (every * windows)
        own["mean_scores"][i] = _score_for(rate * tuning.MEAN_SHARE, own["length"])
        own["variance_scores"][i] = _score_for(rate * (1 - tuning.MEAN_SHARE) / 2, own["length"])


def _score_for(rate: float, n: int) -> float:
    """The normal score that a window's ratio crosses `rate` times per record.

    Neighbouring windows have correlation 1 - 3/n, so crossings come in clusters. The share of
    crossings that begin a cluster approximates Siegmund's formula for a locally Brownian process.
    """
    z = normal_quantile(rate)
    return normal_quantile(min(rate / (1 - math.exp(-2.1 * z * z / n)), 0.02))


@kernel
def learn(own: Record, between: float, longest: int) -> None:
    """Learn how the two ratios usually vary."""
    score = min((between - own.between_centre) / own.between_scale, own.between_cap)
    for i, memory in ((LATELY, tuning.SHORT_MEMORY), (LONG, tuning.LONG_MEMORY)):
        own.samples[i] = min(own.samples[i] + SAMPLE_EVERY, memory * longest)
        rate = SAMPLE_EVERY / own.samples[i]
        own.between_mean[i] += rate * (score - own.between_mean[i])
        own.between_square[i] += rate * (score * score - own.between_square[i])
    log_square = min(np.log(own.ratio) ** 2, own.log_ratio_cap)
    own.log_ratio_square += SAMPLE_EVERY / own.samples[LATELY] * (log_square - own.log_ratio_square)


@kernel
def set_mean_threshold(
    own: Record,
    head: Record,
    span: tuple[float, float],
    shares: Shares,
    depth: float,
    heaviness: float,
) -> None:
    """`span` is what `weights.set_weights` gives, and `depth` the log of wanted ÷ base interval.

    Three cumulants of the span between the halves are matched to a shifted χ², which is then
    divided by the span within them as in an F law.
    """
    (expected, model_noise), (square, cube, energy_noise) = span, shares
    n, alive, youth = own.length, max(head.alive, 1.0), head.youth
    # Heavy tails: a sum over n rows keeps 1/n of the rows' excess kurtosis.
    kurtosis = max(energy_noise - 2 * square, 0.0) / n
    variance = alive**2 * (2 * square + kurtosis)
    third = alive**3 * (8 * cube + 12 * kurtosis * square)
    own.between_centre = expected
    own.between_scale = math.sqrt(variance) if head.history >= tuning.SHORTEST_WARMUP else 0.0

    shift, excess = _surprise(own, LATELY, n, square)[0], _surprise(own, LONG, n, square)[1]
    own.between_cap = shift + 3 * (1 + math.sqrt(square)) * math.sqrt(1 + excess) * youth
    centre = max(expected + shift * math.sqrt(variance), 0.0)
    # Unexplained variance is attributed to one hidden common factor, the case with the heaviest
    # tail.
    hidden = excess * variance / 2
    third += 8 * hidden * math.sqrt(hidden)
    variance += excess * variance

    top, size = 8 * variance**3 / third**2, 2 * variance**2 / third
    bottom = 1 / (square / (n - 2) + model_noise / (2 * alive * top))
    unit = 2 * youth / (alive * (n - 2))
    level = 2 + unit * (centre + size * (f_quantile(own.mean_scores[0], top, bottom) - 1))
    base = 2 + unit * (centre + size * (f_quantile(own.mean_scores[1], top, bottom) - 1))
    own.mean_base, own.mean_slope = base, depth / (level - base)
    own.mean_threshold = base + heaviness * (level - base)


@kernel
def _surprise(own: Record, memory: int, n: int, square: float) -> tuple[float, float]:
    """Shrunk estimates of the mean and excess variance of the standardised span between halves."""
    freedom, mean = FREEDOM_PER_WINDOW * own.samples[memory] / n, own.between_mean[memory]
    if freedom <= 1:
        return 0.0, 0.0
    spread = max(own.between_square[memory] - mean**2, 1e-9)
    score = abs(mean) * math.sqrt(freedom / max(spread, 1.0))
    # The variance of a skewed statistic is known less well than that of a normal one.
    freedom /= 1 + 3 * square
    trust = belief((math.sqrt(spread) - 1) * math.sqrt(2 * freedom))
    excess = trust * max(spread * (1 + tuning.WIDENING / max(freedom, 1.0)) - 1, 0.0)
    return belief(score + 1) * mean, excess


@kernel
def set_variance_threshold(
    own: Record,
    energy_noise: float,
    wander: float,
    youth: float,
    depth: float,
    heaviness: float,
) -> None:
    """Each half's span is a scaled χ² with matched degrees of freedom. Any further variation that
    the ratio has shown is taken to be log-normal."""
    n = own.length
    k = max((n - 2) / energy_noise, 1.5)
    theory, observed = 4 / (k - 1), own.log_ratio_square  # approximately Var log F(k, k)
    freedom, excess = FREEDOM_PER_WINDOW * own.samples[LATELY] / n, 0.0
    if freedom > 1:
        trust = belief((math.sqrt(observed / theory) - 1) * math.sqrt(2 * freedom))
        excess = trust * (observed * (1 + tuning.WIDENING / freedom) - theory)
    # Slight wander may come from one common factor, which now and then inflates a half in all
    # channels at once.
    excess = max(excess, (tuning.WANDER_SWING * wander) ** 2)
    own.log_ratio_cap = tuning.LEARNING_CAP * (theory + excess) * youth
    level = 2 * math.cosh(min(_log_ratio_at(own.variance_scores[0], k, excess, youth), 200.0))
    base = 2 * math.cosh(min(_log_ratio_at(own.variance_scores[1], k, excess, youth), 199.0))
    own.variance_base, own.variance_slope = base, depth / (level - base)
    own.variance_threshold = base + heaviness * (level - base)


@kernel
def _log_ratio_at(z: float, k: float, excess: float, widening: float) -> float:
    return math.sqrt((math.log(f_quantile(z, k, k)) ** 2 + z * z * excess) * widening)
