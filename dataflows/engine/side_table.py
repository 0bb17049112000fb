"""A second stored row for a key, for a large part of its state that seldom changes.

Bytewax rewrites a key's whole state whenever the key has had an item. So the large part is stored
by a step of its own (`side_step.py`), which is woken only by a `Write`. The bytes travel in that
item, so both steps store the same epoch, whichever takes its snapshot first. To save memory, the
step drops them once they are stored. That rests on two facts about Bytewax:

- It reads no input until every step has resumed. So a key may `take` its row from its first item
  on, but not while it is itself being resumed.
- At the end of the input it snapshots every key of every step, woken or not. So a key that has
  taken or written its row must write it once more, from its `on_eof`.
"""

from typing import NamedTuple


class Write(NamedTuple):
    """Emitted by a key to replace its row, or with None to delete it."""

    key: bytes
    row: bytes | None


class SideTable:
    def __init__(self) -> None:
        self.resumed: dict[bytes, bytes] = {}
        """The rows that were resumed, until their keys take them."""

    def take(self, key: bytes) -> bytes:
        """The row that was stored with the key's resumed state, or b"" if there is none."""
        return self.resumed.pop(key, b"")
