"""The compiled loop: each record through the tests, and a refit after each block of them."""

from gsr_core.adaptive import activity, cleaning, model, peaks, spectrum, thresholds, windows
from gsr_core.adaptive import layout as at
from gsr_core.adaptive.layout import State
from gsr_core.compiled import Floats, Records, Singles, allocating_kernel, kernel

_SHORTEST_BLOCK = 8


@allocating_kernel
def scan(
    rows: Floats,
    scores: Floats,
    head: Records,
    lengths: Records,
    frame: Floats,
    channel: Singles,
    halves: Singles,
    ring: Singles,
    energy: Floats,
    recent: Floats,
) -> tuple[int, bool]:
    """Take rows until one raises an alarm; return how many, and whether one did.

    The state comes as separate arrays, which numba unpacks faster than a tuple.
    """
    state, taken = State(head, lengths, frame, channel, halves, ring, energy, recent), 0
    alarmed = False
    while not alarmed:
        if head[0].block >= head[0].block_length:
            _refit(state)
        if taken == len(rows):
            break
        taken, alarmed = _scan_block(rows, taken, scores, state)
    return taken, alarmed


@kernel
def _scan_block(rows: Floats, start: int, scores: Floats, s: State) -> tuple[int, bool]:
    head = s.head[0]
    end = min(len(rows), start + head.block_length - head.block)
    for i in range(start, end):
        row = rows[i]
        head.clock += 1
        head.filled += 1
        head.block += 1
        recent = s.recent[head.clock % at.RECENT_ROWS]
        for c in range(len(row)):
            recent[c] = row[c]
        stirred = activity.watch(row, s.head, s.frame, s.channel)
        norm = cleaning.clean(row, s.head, s.frame, s.channel, s.ring)
        s.energy[head.slot] = norm
        score = 0.0
        for w in range(len(s.windows)):
            windows.slide(w, s.head, s.windows, s.channel, s.halves, s.ring, s.energy)
            window = s.windows[w]
            score = max(score, (window.t_mean - 2) / (window.mean_threshold - 2))
            score = max(score, (window.t_variance - 2) / (window.variance_threshold - 2))
            head.peak = max(head.peak, (window.t_mean - window.mean_base) * window.mean_slope)
            head.peak = max(
                head.peak, (window.t_variance - window.variance_base) * window.variance_slope
            )
        if head.muted_for:
            head.muted_for -= 1
            if stirred or not head.muted_for:
                activity.forgive(s.channel)
            head.leftover = len(s.ring) if head.filled > at.SETTLING_ROWS else 0
            continue
        # A ratio that is over its threshold from the first row on owes that to the warm-up.
        if head.leftover and score >= 1:
            head.leftover -= 1
            continue
        head.leftover = 0
        if len(scores):
            scores[i] = max(score, 1.0) if stirred else score
        if stirred or score >= 1:
            return i + 1, True
    return end, False


@allocating_kernel
def _refit(s: State) -> None:
    head, block = s.head[0], s.head[0].block
    peaks.close_block(s.head, block)
    model.absorb_block(s.head, s.channel)
    activity.set_limits(s.head, s.channel, block)
    model.revive(s.head, s.frame, s.channel, s.halves, s.recent)
    model.recentre(s.frame, s.channel, s.ring)
    model.fit(s.head, s.channel)
    windows.rebuild(s.head, s.windows, s.channel, s.halves, s.ring, s.energy)
    spectrum.learn_energy(s.head, s.energy, block)
    head.block_length = _next_block_length(s.head, len(s.ring))
    if head.spectrum_blocks < 20 or head.age // head.block_length % 3 == 0:
        spectrum.learn_traces(s.head, s.channel, s.ring)
    thresholds.set_thresholds(s.head, s.windows, s.channel, s.halves)


@kernel
def _next_block_length(head: Records, ring_length: int) -> int:
    """A young model is refitted often, and once more just as its warm-up ends."""
    state = head[0]
    if not state.filled:
        return at.SETTLING_ROWS
    length = max(_SHORTEST_BLOCK, min(state.history // 4, ring_length // 2))
    return int(min(length, state.warmup - state.age) if state.age < state.warmup else length)
