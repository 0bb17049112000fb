"""Generated machines and fleets whose truth is known."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from gsr_core.compiled import Floats, Integers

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
