"""An office that is busy from eight to five, and one day is shut."""

import functools

import numpy as np

ROWS_A_DAY, SHUT_DAY = 96, 23


@functools.cache
def office(d=4, seed=0):
    """Times in milliseconds, and rows, a quarter of an hour apart."""
    count = (SHUT_DAY + 1) * ROWS_A_DAY
    day, quarter = np.divmod(np.arange(count), ROWS_A_DAY)
    rows = np.random.default_rng(seed).normal(5, 1, (d, count)).T
    rows[:, 0] += 50 * ((quarter >= 32) & (quarter < 68) & (day != SHUT_DAY))
    return (1_773_446_400_000 + 900_000 * np.arange(count)).tolist(), rows.tolist()
