"""The rows behind the stored samples that have an event open, or a calendar and a nightly job."""

import numpy as np

FAULT_BEGINS, FAULT_STORED_AT, FAULT_ENDS = 3000, 3200, 3500


def faulty():
    """Channel 1 is 30σ too high for 500 rows, and later again. Channel 3 is ten times as noisy."""
    rows = 100 + np.random.default_rng(30).standard_normal((6000, 6))
    rows[2800:3600, 3] = 100 + 10 * (rows[2800:3600, 3] - 100)
    rows[FAULT_BEGINS:FAULT_ENDS, 1] += 30
    rows[5000:5200, 1] += 30
    return rows


SHOP_STORED_AT = 16 * 288


def shop():
    """Times and rows, five minutes apart: a daily cycle, and a job that is skipped on day 18."""
    rng, times = np.random.default_rng(30), 1_793_577_600 + 300.0 * np.arange(22 * 288)
    day, hour = np.arange(len(times)) // 288, times % 86_400 / 3600
    visitors = (20 + 100 * np.exp(-0.5 * ((hour - 14) / 3) ** 2)) * rng.normal(1, 0.03, len(hour))
    job = 50 * ((hour >= 3) & (hour < 4.5) & (day != 18)) + rng.normal(5, 1, len(hour))
    return times, np.column_stack([visitors, job, rng.normal(size=len(hour))])
