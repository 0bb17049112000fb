"""What the other channels predict of one, so that a reader can see it leave them."""

from typing import NamedTuple

import numpy as np

from connectors.records import Indexes
from gsr_core.compiled import Floats

_MOST_PREDICTORS, _FEWEST_ROWS = 4, 20


class Prediction(NamedTuple):
    columns: Indexes
    weights: Floats
    level: float

    @classmethod
    def fitted(cls, before: Floats, column: int) -> "Prediction | None":
        """By least squares, on the channels that it has followed most closely in these rows."""
        before = before[~np.isnan(before[:, column])]
        if len(before) < _FEWEST_ROWS:
            return None
        is_there = ~np.isnan(before)
        means = np.nansum(before, axis=0) / np.maximum(is_there.sum(axis=0), 1)
        centred = np.where(is_there, before - means, 0)
        norms = np.linalg.norm(centred, axis=0)
        closeness = np.abs(centred[:, column] @ centred) / np.where(norms > 0, norms, np.inf)
        closeness[column] = 0
        columns = np.argsort(-closeness)[:_MOST_PREDICTORS]
        columns = columns[closeness[columns] > 0]
        if not len(columns):
            return None
        scaled = np.linalg.lstsq(centred[:, columns] / norms[columns], centred[:, column])[0]
        weights = scaled / norms[columns]
        return cls(columns, weights, float(means[column] - means[columns] @ weights))

    def of(self, rows: Floats) -> Floats:
        return self.level + rows[:, self.columns] @ self.weights
