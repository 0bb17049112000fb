"""Which keys wait for the frontier to move. Bytewax's timers would cost a pass over all keys."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field

from connectors.records import ABSENT
from dataflows.pipeline.batches import routing_key
from dataflows.pipeline.event_time.frontier import PASSED, Frontier, Gauge

Wish = tuple[Gauge, int]
"""A key wants to see the frontier once this gauge has reached this level."""

AT_ONCE: Wish = (PASSED, ABSENT)


@dataclass
class _Queue:
    heap: list[tuple[int, bytes]] = field(default_factory=list)
    levels: dict[bytes, int] = field(default_factory=dict)


class Agenda:
    def __init__(self) -> None:
        self._queues: defaultdict[Gauge, _Queue] = defaultdict(_Queue)

    def remind(self, key: bytes, wish: Wish) -> None:
        """An earlier reminder stands. The key then asks again."""
        gauge, level = wish
        queue = self._queues[gauge]
        if level < queue.levels.get(key, level + 1):
            queue.levels[key] = level
            heapq.heappush(queue.heap, (level, key))
            if len(queue.heap) > 2 * len(queue.levels) + 1000:
                queue.heap = sorted((due, each) for each, due in queue.levels.items())

    def sweeps(self, frontier: Frontier) -> list[tuple[str, Frontier]]:
        due: dict[bytes, None] = {}
        for gauge, queue in self._queues.items():
            reached = frontier.level(gauge) if queue.heap else 0
            while queue.heap and queue.heap[0][0] <= reached:
                level, key = heapq.heappop(queue.heap)
                if queue.levels.get(key) == level:
                    del queue.levels[key]
                    due[key] = None
        return [(routing_key(key), frontier) for key in due]
