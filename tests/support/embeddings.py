"""Generated embeddings of a few topics."""

import numpy as np


def clusters(seed, count, share=0.0, until=None, d=64, noise_seed=0):
    """Rows of six usual topics, and which are of a new one. That has `share` from row 1,500 on.

    As a part of the rows, the new one has two halves on opposite sides, so that no mean shows it.
    """
    centres = 0.8 * np.random.default_rng(seed).normal(size=(7, d)) * (64 / d) ** 0.25
    rng, rows = np.random.default_rng([seed, noise_seed]), np.arange(count)
    is_new = (rows >= 1500) & (rows < (until or count)) & (rng.random(count) < share)
    topics = np.where(is_new, 6, rng.integers(6, size=count))
    sides = np.where(is_new & (share < 1), rng.choice([-1, 1], count), 1)[:, None]
    return sides * centres[topics] + rng.normal(size=(count, d)), is_new
