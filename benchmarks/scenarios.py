"""Generated machines and fleets whose truth is known."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from gsr_core.compiled import Floats, Integers, Mask

MONDAY = int(np.datetime64("2026-11-02", "s").astype(np.int64))
DAY = 1440
CHANNELS = ["rps", "cpu", "mem_mb", "p99_ms", "errors", "disk_mbs"]


class Fault(NamedTuple):
    first: int
    length: int
    hosts: range
    channels: list[str]


class Fleet(NamedTuple):
    times: Floats
    rows: Floats
    """(hosts, minutes, channels)"""
    deploys: list[int]
    faults: dict[str, Fault]

    def restart(self, deploy: int, host: int) -> int:
        """The row at which a deploy reaches a host."""
        return deploy + host * 40 // len(self.rows)


def wander(rng: np.random.Generator, count: int, spread: float, memory: float) -> Floats:
    return lfilter([spread * np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count))


@functools.lru_cache(maxsize=4)
def fleet(seed: int = 0, hosts: int = 40, days: int = 28) -> Fleet:
    """Web servers, a row a minute: a daily and a weekly cycle, a batch at 02:00 on every fifth
    host, and two harmless rolling deploys a week. Six faults come in the last week."""
    rng, n = np.random.default_rng(seed), days * DAY
    minute = np.arange(n)
    hour, is_weekend = minute % DAY / 60, minute // DAY % 7 >= 5
    traffic = 0.2 + 0.8 * np.exp(-0.5 * ((hour - 14) / 4) ** 2) * np.where(is_weekend, 0.55, 1)
    traffic *= np.exp(wander(rng, n, 0.03, 0.98))
    deploys = [DAY * day + 60 * (11 + day % 3) for day in range(days) if day % 7 in (1, 3)]
    costs = np.exp(rng.normal(0, [0.06, 0.08, 0.05], (len(deploys), 3)))
    week, batch_channels = DAY * (days - 7), ["cpu", "disk_mbs"]
    faults = {
        "slow database": Fault(week + 900, 25, range(hosts), ["p99_ms", "errors"]),
        "leak": Fault(week + DAY + 1080, 720, range(3, 4), ["mem_mb"]),
        "runaway": Fault(week + 2 * DAY + 1200, 60, range(7, 8), ["cpu"]),
        "batch skipped": Fault(week + 3 * DAY + 120, 45, range(0, hosts, 5), batch_channels),
        "no morning": Fault(week + 4 * DAY + 300, 720, range(6, 7), CHANNELS),
        "batch at noon": Fault(week + 5 * DAY + 720, 45, range(1), batch_channels),
    }
    made = Fleet(MONDAY + 60.0 * minute, np.empty((hosts, n, len(CHANNELS))), deploys, faults)
    for host in range(hosts):
        during = {
            name: (minute >= first) & (minute < first + length) & (host in struck)
            for name, (first, length, struck, _) in faults.items()
        }
        load = np.where(during["no morning"], np.minimum(traffic, 0.27), traffic)
        load = 12_000 * load * rng.uniform(0.9, 1.1) * np.exp(wander(rng, n, 0.02, 0.5))
        rps, cost, uptime, cold = rng.poisson(load) / 60, np.ones((n, 3)), minute + 5e3, np.zeros(n)
        for deploy, new_cost in zip(deploys, costs, strict=True):
            at = made.restart(deploy, host)
            cost[at:], uptime[at:] = new_cost, minute[: n - at]
            cold[at : at + 30] = np.exp(-np.arange(30) / 3)
            rps[at] *= 0.3
        batch = (hour >= 2) & (hour < 2.75) & (host % 5 == 0) & ~during["batch skipped"]
        batch |= during["batch at noon"]
        cpu = 5 + 0.22 * rps * cost[:, 0] * np.exp(wander(rng, n, 0.04, 0.6))
        cpu = np.minimum(cpu + 20 * cold + 35 * batch + 50 * during["runaway"], 100)
        memory = (3000 + 900 * (1 - np.exp(-uptime / 120))) * cost[:, 2] + 1.5 * rps
        memory += wander(rng, n, 25, 0.95) + during["leak"] * np.cumsum(during["leak"]) * 4000 / 720
        p99 = (80 + 0.15 * rps) * cost[:, 1] * np.exp(wander(rng, n, 0.07, 0.4)) * (1 + 1.5 * cold)
        disk = np.exp(rng.normal(0, 0.4, n)) * (2 + 0.01 * rps) + batch * rng.normal(80, 8, n)
        errors = rng.poisson(0.03 * rps * np.where(during["slow database"], 30, 1))
        p99 *= np.where(during["slow database"], 4, 1)
        made.rows[host] = np.column_stack([rps, cpu, memory, p99, errors, disk]).round(2)
    return made


def machine(seed: int = 0, count: int = 60_000) -> tuple[Floats, Integers]:
    """A machine that is off, idle or under load for 120 to 720 rows at a time.

    Returns the rows (speed, current, vibration, and a temperature that lags) and each one's mode.
    """
    rng, stays = np.random.default_rng(seed), count // 120 + 1
    modes = np.cumsum(rng.integers(1, 3, stays)) % 3
    mode = np.repeat(modes, rng.integers(120, 720, stays))[:count]
    level = np.array([[0, 0, 0.02, 0], [600, 8, 0.8, 15], [1480, 42, 2.5, 45]])[mode]
    noise = np.array([[0, 0, 0.001, 0.2], [3, 0.2, 0.04, 0.2], [4, 0.8, 0.125, 0.2]])[mode]
    level[:, 3] = 20 + lfilter([0.03], [1, -0.97], level[:, 3])
    return level + noise * rng.normal(size=(count, 4)), mode


def office(seed: int, weeks: int = 6, shut: int = 37) -> tuple[Floats, Floats]:
    """A building's power, CO2 and temperature, a row per 15 minutes. It is shut on day `shut`."""
    rng, slot = np.random.default_rng(seed), np.arange(weeks * 7 * 96)
    day, hour = slot // 96, slot % 96 / 4
    is_open = (day % 7 < 5) & (day != shut) & (hour >= 8) & (hour < 18)
    people = is_open * np.exp(rng.normal(0, 0.06, weeks * 7))[day]
    power = 20 + 60 * people + rng.normal(0, 1 + 2 * is_open)
    co2 = 420 + 400 * lfilter([0.3], [1, -0.7], people) + rng.normal(0, 10, len(slot))
    temperature = 20 + wander(rng, len(slot), 0.5, 0.98)
    return MONDAY + 900.0 * slot, np.column_stack([power, co2, temperature])


def waveforms(seed: int, count: int = 8000, at: int = 6000) -> dict[str, Floats]:
    """A tone of 30 cycles in 1,000 rows, in noise, and its faults from row `at` on."""
    rng, late = np.random.default_rng(seed), np.arange(count) >= at

    def tone(before: float, after: float) -> Floats:
        return np.sin(2 * np.pi * np.cumsum(np.where(late, after, before)) / 1000)

    knocks = 3.0 * late * (np.arange(count) % 93 == 0)
    clean = {
        "slower": tone(30, 15),
        "faster": tone(30, 45),
        "louder": tone(30, 30) * np.where(late, 2, 1),
        "harmonic": tone(30, 30) + 0.5 * late * tone(90, 90),
        "impacts": tone(30, 30) + lfilter([1], [1, 0.6, 0.3], knocks),
    }
    return {name: (wave + rng.normal(0, 0.2, count))[:, None] for name, wave in clean.items()}


def wear(seed: int, length: int) -> Floats:
    """After 10,000 steady rows, channel 2 of 4 rises by 20 standard deviations in `length` rows."""
    rows = np.random.default_rng(seed).normal(size=(10_000 + length, 4))
    rows[10_000:, 2] += np.linspace(0, 20, length)
    return rows


CHANGE_AT = 1500
"""The record from which `topic_stream` and `predictions` have changed."""

_USUAL_TOPICS = ["web", "cloud", "database", "testing"]
_NEW_TOPICS = ["bio", "finance", "games", "audio"]


def topic_stream(
    embeddings: Floats,
    topics: NDArray[np.str_],
    seed: int,
    share: float,
    sessions: bool = False,
    retries: bool = False,
) -> tuple[Floats, Mask]:
    """1,500 records of four usual topics, then 600 of which `share` are of a new one.

    With `sessions`, similar records come in runs of about five. With `retries`, one in 300 comes
    ten times. Returns the rows, and which of them are of the new topic.
    """
    rng, count = np.random.default_rng(seed), CHANGE_AT + 600
    is_new = (np.arange(count) >= CHANGE_AT) & (rng.random(count) < share)
    chosen = np.empty(count, int)
    for where, names in ((~is_new, _USUAL_TOPICS), (is_new, [_NEW_TOPICS[seed % 4]])):
        pool = rng.permutation(np.flatnonzero(np.isin(topics, names)))
        start, vectors = 0, embeddings[pool].astype("f4")
        while sessions and start < where.sum():  # Bring the first one's nearest up behind it.
            order = start + np.argsort(-vectors[start:] @ vectors[start])
            length = rng.geometric(0.2)
            order = np.r_[order[:length], np.sort(order[length:])]
            pool[start:], vectors[start:] = pool[order], vectors[order]
            start += length
        chosen[where] = pool[: where.sum()]
    repeats = np.where(retries & (rng.random(count) < 1 / 300), 10, 1)
    return embeddings[np.repeat(chosen, repeats)].astype(float), np.repeat(is_new, repeats)


FEATURE_CHANGES = {
    "share": "country",
    "new value": "country",
    "collapse": "predicted",
    "boolean": "is_new",
    "nulls": "credit",
    "vanished": "credit",
    "turned to text": "amount",
    "correlation": "weight",
}
"""Each change of `predictions`, with the field that it is in."""

CATEGORIES = ("country", "predicted", "is_new")

_COUNTRIES = ["US", "DE", "IN", "BR", "NG"]
_COUNTRY_SHARES = {"share": [0.35, 0.25, 0.3, 0.1, 0], "new value": [0.45, 0.2, 0.15, 0.1, 0.1]}


def predictions(
    seed: int, change: str | None = None, count: int = 2500, until: int | None = None
) -> list[dict[str, Any]]:
    """A model's log. One of `FEATURE_CHANGES` holds from record 1,500 to `until`."""
    rng, records = np.random.default_rng(seed), []
    for i in range(count):
        now, z = change if CHANGE_AT <= i < (until or count) else None, rng.normal(size=4)
        is_null = rng.random() < (0.3 if now == "nulls" else 0.01)
        country = rng.choice(_COUNTRIES, p=_COUNTRY_SHARES.get(now, [0.5, 0.25, 0.15, 0.1, 0]))
        classes = ["ok", "review", "fraud"]
        predicted = "ok" if now == "collapse" else rng.choice(classes, p=[0.7, 0.2, 0.1])
        record = {
            "height": round(float(170 + 8 * z[0]), 1),
            "weight": round(float(70 + (-9 if now == "correlation" else 9) * z[0] + 4.4 * z[1]), 1),
            "amount": round(float(np.exp(3 + z[2])), 2),
            "credit": None if is_null else round(650 + 60 * z[3]),
            "country": str(country),
            "predicted": str(predicted),
            "is_new": bool(rng.random() < (0.5 if now == "boolean" else 0.2)),
        }
        if now == "vanished":
            del record["credit"]
        if now == "turned to text":
            record["amount"] = f"USD {record['amount']}"
        records.append(record)
    return records
