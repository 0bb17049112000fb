"""Channels that stick, or that were still and begin to move.

For one channel alone these are a variance ratio with a zero span in one half. Among many channels
the pooled ratio would never show it, so they are watched one by one.
"""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.compiled import ONE, TWO, ZERO, Floats, Records, Singles, kernel, single

SHORTEST_STUCK_RUN = 20

# Waking is a CUSUM of "moves in half of all records" against the channel's own past rate.
_STILL_COST = single(np.log(2))
_STILL_RATE = 0.125


@kernel
def watch(row: Floats, head: Records, frame: Floats, channel: Singles) -> bool:
    """Note which channels moved; return whether any is now stuck or awake."""
    moved = channel[at.SCRATCH]
    for c in range(len(row)):
        value, last = row[c], frame[at.LAST_SEEN, c]
        present = value == value
        # A constant channel counts as moving for as long as it is away from its constant.
        last = last if channel[at.ERROR_SCALE, c] > 0 else frame[at.ORIGIN, c]
        moved[c] = (ONE if value != last else ZERO) if present else -ONE
    for c in range(len(row)):
        frame[at.LAST_SEEN, c] = row[c] if row[c] == row[c] else frame[at.LAST_SEEN, c]
    wake_limit, found = single(head[0].wake_limit), np.int32(0)
    for c in range(len(row)):
        move, still = max(moved[c], ZERO), ONE - abs(moved[c])
        run = (channel[at.RUN, c] + still) * (ONE - move)
        channel[at.LONGEST_RUN, c] = max(channel[at.LONGEST_RUN, c], channel[at.RUN, c] * move)
        channel[at.RUN, c] = run
        found |= np.int32(run >= channel[at.STUCK_RUN, c])
    for c in range(len(row)):
        move, still = max(moved[c], ZERO), ONE - abs(moved[c])
        wake = channel[at.WAKE, c] + move * channel[at.WAKE_GAIN, c] - still * _STILL_COST
        channel[at.WAKE, c] = max(wake, ZERO)
        channel[at.NEW_MOVES, c] += move
        found |= np.int32(wake >= wake_limit)
    return bool(found)


@kernel
def set_limits(head: Records, channel: Singles, count: int) -> None:
    """Take in the moves of the last `count` records, and set both tests from the rates."""
    state, d = head[0], channel.shape[1]
    total = state.watched + count
    state.watched = min(total, at.MEMORY)
    watched, fade = single(state.watched), single(state.watched / total)
    for c in range(d):
        channel[at.MOVES, c] = (channel[at.MOVES, c] + channel[at.NEW_MOVES, c]) * fade
        channel[at.NEW_MOVES, c] = 0
    # Each test may spend a hundredth of the false alarms. Moves come in pairs (away and back),
    # so they carry half the evidence of independent ones.
    surprise = single(2 * np.log(100 * state.false_alarm_every * d))
    state.wake_limit = surprise
    for c in range(d):
        moves = channel[at.MOVES, c]
        rate = max(moves - TWO * np.sqrt(moves), ZERO) / watched
        # A run of k has probability (1 - p)^k, and -log(1 - p) is close to p / √(1 - p).
        by_chance = surprise * np.sqrt(max(ONE - rate, ZERO)) / rate
        # Quantised signals rest for long and then move often, which no rate describes.
        by_habit = single(4) * channel[at.LONGEST_RUN, c]
        channel[at.STUCK_RUN, c] = np.ceil(max(by_chance, by_habit, SHORTEST_STUCK_RUN))
    for c in range(d):
        rate = (channel[at.MOVES, c] + 2) / (watched + 4)
        channel[at.WAKE_GAIN, c] = np.log(0.5 / rate) if rate < _STILL_RATE else 0.0


@kernel
def forgive(channel: Singles) -> None:
    """During warm-up, take whatever the channels have done for their habit."""
    for c in range(channel.shape[1]):
        channel[at.LONGEST_RUN, c] = max(channel[at.LONGEST_RUN, c], channel[at.RUN, c])
        channel[at.STUCK_RUN, c] = max(channel[at.STUCK_RUN, c], 4 * channel[at.RUN, c])
        channel[at.WAKE, c] = 0
