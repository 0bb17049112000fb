"""A two-sample test of two tables: does this sample differ from that reference?

Three statistics look for three kinds of difference. Each channel gives a few features: its ranks,
their spread, its gaps, and for a category its values.

- The largest standard score of a feature's mean finds a change in one channel.
- The sum of their squares finds a faint change of many.
- A count of the sample's neighbours that are in the sample too (Schilling, 1986) finds records of a
  new kind, and changes of correlation.

All three get their null law from the same random relabellings, and so does their smallest p-value.
The test is therefore exact for independent records.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy  # It imports its parts when they are first used, and `stats` takes most of a second.

from gsr_core import sentences
from gsr_core.change import MOST_EXAMPLES, Channel, spoken_name
from gsr_core.compiled import Floats, Integers
from gsr_core.distances import NORM_SOFTENING, squared_distances_between
from gsr_core.explain import TOP_CHANNELS
from gsr_core.inputs import category_positions, named_columns
from gsr_core.permutation.levels import tail_counts
from gsr_core.rows import as_rows
from gsr_core.settings import Settings
from gsr_core.tables import Table, as_table

MOST_ROWS = 4000
"""Of a longer table, a random sample of so many rows is tested."""

_FEWEST_ROWS = 5
_NEIGHBOURS = 10
_MOST_VALUES = 48
_ROWS_AT_ONCE = 500


@dataclass(frozen=True, slots=True)
class Comparison:
    """The outcome of `compare`.

    Attributes:
        p_value: The chance of so large a difference between two samples of one distribution. It is
            at least 1 ÷ (permutations + 1).
        rejected: Whether `p_value <= alpha`.
        channels: Up to five that differ most, the largest share first. `before` is the reference's
            and `after` the sample's: a mean, a standard deviation, or the share of the rows that
            have a gap or its `value`.
        examples: The positions in the sample of up to five rows that best show the difference.
        summary: One sentence, for people.
    """

    p_value: float
    rejected: bool
    channels: tuple[Channel, ...]
    examples: tuple[int, ...]
    summary: str


class _Feature(NamedTuple):
    channel: int
    kind: str
    """It is "mean", "variance", "missing" or "share"."""
    values: Floats
    """For each row of both tables, standardised."""
    code: float = np.nan


def compare(
    reference: Any,
    sample: Any,
    *,
    categories: Any = (),
    alpha: float = 0.05,
    permutations: int = 1000,
    seed: int = 0,
) -> Comparison:
    """Test whether the rows of `sample` have the distribution of those of `reference`.

    Both are arrays of shape (n, d), frames, Series or lists of records with named fields. Columns
    are matched by name. Those in `categories` are tested by the shares of their values.

    >>> rng = np.random.default_rng(0)
    >>> reference, production = rng.normal(size=(500, 8)), rng.normal(size=(200, 8))
    >>> compare(reference, production).rejected
    False
    >>> production[:, 3] += 0.5
    >>> result = compare(reference, production)
    >>> result.rejected, result.channels[0].index
    (True, 3)
    """
    # Making the settings checks the arguments.
    Settings(calibration="permutation", alpha=alpha, permutations=permutations, seed=seed)
    categories = Settings(categories=categories).categories
    old = _table(reference, (), categories)
    new = _table(sample, old.names, categories)
    if old.rows.shape[1] != new.rows.shape[1]:
        widths = f"{old.rows.shape[1]} channels, and the sample {new.rows.shape[1]}"
        raise ValueError(f"the reference has {widths}")
    rng = np.random.default_rng(seed)
    old_rows, new_places = old.rows[_thinned(old.rows, rng)], _thinned(new.rows, rng)
    rows = np.vstack([old_rows, new.rows[new_places]])
    is_new = np.arange(len(rows)) >= len(old_rows)

    features = _features(rows, category_positions(categories, old.names, rows.shape[1]))
    if not features:
        return Comparison(1.0, False, (), (), "all rows are the same")
    labels = np.array([is_new, *(rng.permutation(is_new) for _ in range(permutations))], np.float64)
    table = np.column_stack([feature.values for feature in features])
    scores = labels @ table / np.sqrt(len(rows) * is_new.var())
    graph = _neighbour_graph(_points(features), rng)
    new_neighbours = (graph @ labels.T).T
    clustering = np.sum(labels * new_neighbours**2, axis=1)
    statistics = np.column_stack([np.abs(scores).max(axis=1), np.sum(scores**2, 1), clustering])

    p_values = tail_counts(statistics.round(6)) / len(statistics)
    smallest = p_values.min(axis=1)
    p_value = float(np.mean(smallest <= smallest[0]))
    # If several statistics exceed all relabellings, the most extreme one describes the difference.
    distances = (statistics[0] - statistics[1:].mean(axis=0)) / (statistics[1:].std(axis=0) + 1e-9)
    is_of_one_channel = p_values[0, 0] <= alpha and _has_a_leader(scores[0])
    if distances[2] > distances[1] / 3 and not is_of_one_channel and p_values[0, 2] <= alpha:
        ranks = new_neighbours[0] + graph @ new_neighbours[0] / _NEIGHBOURS
    else:
        ranks = table @ (scores[0] * np.abs(scores[0]))
    best = np.argsort(-ranks[is_new], kind="stable")[:MOST_EXAMPLES]

    if p_values[0, :2].min() <= max(alpha, p_values[0, 2]):
        evidence = scores[0] ** 2
    else:  # No channel differs by itself, so take those in which the examples are unusual.
        evidence = np.mean(table[is_new][best] ** 2, axis=0) * [f.kind == "mean" for f in features]
    names = old.value_names | new.value_names
    channels, deed = _channels(features, evidence, rows, is_new, old.names, names)
    if p_value > alpha:
        summary = "no difference was found"
    elif is_of_one_channel:
        summary = f"{spoken_name(channels[0].name)} {deed}"
    else:
        summary = "the sample has records of a new kind, or differs in many channels together"
    return Comparison(
        p_value, p_value <= alpha, channels, tuple(new_places[best].tolist()), summary
    )


def _table(values: Any, known: tuple[str, ...], categories: tuple[str, ...]) -> Table:
    if columns := named_columns(values, known, categories, dimension=0):
        table = as_table(columns, known, categories)
    else:
        array = np.asarray(values)
        table = Table(array[:, None] if array.ndim == 1 else array, (), None, {})
    rows, _ = as_rows(table.rows, allow_missing=True)
    if len(rows) < _FEWEST_ROWS:
        raise ValueError(f"each table needs at least {_FEWEST_ROWS} rows, not {len(rows)}")
    return table._replace(rows=rows)


def _thinned(rows: Floats, rng: np.random.Generator) -> Integers:
    return np.sort(rng.permutation(len(rows))[:MOST_ROWS])


def _features(rows: Floats, categories: list[int]) -> list[_Feature]:
    found = []
    for c, column in enumerate(rows.T):
        is_there = ~np.isnan(column)
        found.append(_Feature(c, "missing", 1.0 - is_there))
        if c in categories:
            codes, counts = np.unique(column[is_there], return_counts=True)
            commonest = codes[np.argsort(-counts, kind="stable")[:_MOST_VALUES]].tolist()
            found += [_Feature(c, "share", 1.0 * (column == code), code) for code in commonest]
        elif is_there.any():
            ranks = scipy.stats.rankdata(column[is_there])
            # Normal scores make the test independent of units, and robust to outliers.
            scores = scipy.special.ndtri(ranks / (is_there.sum() + 1))
            for kind, present in (("mean", scores), ("variance", scores**2)):
                values = np.zeros(len(column))
                values[is_there] = present - present.mean()
                found.append(_Feature(c, kind, values))
    varying = (feature for feature in found if np.ptp(feature.values) > 1e-9)
    return [feature._replace(values=scipy.stats.zscore(feature.values)) for feature in varying]


def _points(features: list[_Feature]) -> Floats:
    """The rows as points for the neighbour search. Wide rows are scaled to about the same norm."""
    columns = [feature.values for feature in features if feature.kind == "mean"]
    points = np.column_stack(columns or [feature.values for feature in features])
    return np.asarray(points / np.sqrt(np.sum(points**2, axis=1, keepdims=True) + NORM_SOFTENING))


def _neighbour_graph(points: Floats, rng: np.random.Generator) -> Any:
    """A sparse matrix with a 1 for each of a row's nearest neighbours."""
    count, neighbours = len(points), min(_NEIGHBOURS, len(points) // 2)
    order = rng.permutation(count)  # So that ties are broken without regard to the tables.
    nearest = np.empty((count, neighbours), np.int64)
    for start in range(0, count, _ROWS_AT_ONCE):
        places = np.arange(start, min(start + _ROWS_AT_ONCE, count))
        distances = squared_distances_between(points[order[places]], points[order])
        distances[places - start, places] = np.inf
        nearest[order[places]] = order[np.argpartition(distances, neighbours)[:, :neighbours]]
    starts = np.arange(0, nearest.size + 1, neighbours)
    return scipy.sparse.csr_array((np.ones(nearest.size), nearest.ravel(), starts), (count, count))


def _has_a_leader(scores: Floats) -> bool:
    """Whether one feature has a tenth of the total excess over chance."""
    return bool(np.max(scores**2) >= (np.sum(scores**2) - len(scores)) / 10)


def _channels(
    features: list[_Feature],
    evidence: Floats,
    rows: Floats,
    is_new: Any,
    names: tuple[str, ...],
    value_names: dict[float, str],
) -> tuple[tuple[Channel, ...], str]:
    """Rank the channels by their strongest features. Also returns a phrase for the first one."""
    strongest: dict[int, int] = {}
    for i in np.argsort(-evidence, kind="stable").tolist():
        strongest.setdefault(features[i].channel, i)
    total = evidence[list(strongest.values())].sum() or 1.0
    channels = []
    for c, i in list(strongest.items())[:TOP_CHANNELS]:
        feature = features[i]
        before, after = (_measure(feature, rows[side, c]) for side in (~is_new, is_new))
        value = value_names.get(feature.code, f"{feature.code:.15g}")
        channels.append(
            Channel(
                c,
                float(evidence[i] / total),
                before,
                after,
                column=names[c] if names else None,
                value=value if feature.kind == "share" else None,
            )
        )
    kind, top = features[next(iter(strongest.values()))].kind, channels[0]
    if kind in ("missing", "share"):
        deed = sentences.deed("missing" if kind == "missing" else "share", "mean", top)
    else:
        deed = sentences.deed("step", "mean" if kind == "mean" else "variance", top)
    return tuple(channels), deed.replace(sentences.VALUE, top.value or "")


def _measure(feature: _Feature, column: Floats) -> float:
    if feature.kind == "missing":
        return float(np.isnan(column).mean())
    if feature.kind == "share":
        return float(np.mean(column == feature.code))
    present = column[~np.isnan(column)]
    if not len(present):
        return np.nan
    return float(present.mean() if feature.kind == "mean" else present.std())
