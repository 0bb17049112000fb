"""The timers that keys have set on the watermark. Bytewax's own would cost a pass over all keys.

They are not stored: each key sets its timers again when it is resumed.
"""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field

from dataflows.pipeline.batches import routing_key
from dataflows.pipeline.event_time.partition_time import ClockId
from dataflows.pipeline.event_time.watermark import Measure, Timer, Watermark


@dataclass
class _Queue:
    """The timers on one measure. The heap may also hold entries that have been replaced."""

    heap: list[tuple[int, bytes]] = field(default_factory=list)
    due_by_key: dict[bytes, int] = field(default_factory=dict)


class Timers:
    def __init__(self) -> None:
        self._queues: defaultdict[tuple[Measure, ClockId], _Queue] = defaultdict(_Queue)

    def set(self, key: bytes, timer: Timer) -> None:
        """Of a key's timers on one measure, only the earliest is kept.

        When that fires, the key sets the next.
        """
        queue = self._queues[timer.measure, timer.partition]
        if key in queue.due_by_key and queue.due_by_key[key] <= timer.due:
            return
        queue.due_by_key[key] = timer.due
        heapq.heappush(queue.heap, (timer.due, key))
        if len(queue.heap) > 2 * len(queue.due_by_key) + 1000:  # Drop the replaced entries.
            queue.heap = sorted((due, each) for each, due in queue.due_by_key.items())

    def fire(self, watermark: Watermark) -> list[tuple[str, Watermark]]:
        """The watermark, addressed to each key that has a timer due."""
        fired: dict[bytes, None] = {}
        for (measure, partition), queue in self._queues.items():
            reached = watermark.value_of(measure, partition) if queue.heap else 0
            while queue.heap and queue.heap[0][0] <= reached:
                due, key = heapq.heappop(queue.heap)
                if queue.due_by_key.get(key) == due:
                    del queue.due_by_key[key]
                    fired[key] = None
        return [(routing_key(key), watermark) for key in fired]
