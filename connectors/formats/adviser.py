"""Keeps a sample of the first messages, and gives at most one hint on how to read them."""

import functools
import threading

from connectors.formats import hints
from connectors.formats.base import Decoder
from connectors.formats.documents import DocumentDecoder
from connectors.records import Decoded, Fetched

_MOST_MESSAGES, _MOST_BYTES = 2000, 2 * 2**20
_LONGEST_MESSAGE = 2**20
_FEWEST_MESSAGES = 200  # A smaller sample is judged only when no more seems to come.
_MOST_KEYS, _MOST_LOOKED_AT = 50, 100_000


class Adviser:
    """Looks at the first messages on their way to a decoder, and advises on the flags."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self._lock = decoder, threading.Lock()
        self._sample: list[hints.Message] = []
        self._keys: set[bytes | None] = set()
        self._bytes = self._looked_at = self._judged = 0

    def decode(self, fetched: Fetched) -> Decoded:
        decoded, decoder = self._decoder.decode(fetched), self._decoder
        if not decoder.has_recommended:
            is_first = not self._sample
            self._take(fetched)
            # Another producer may join a topic at any time.
            refused = [(r.key, r.value, r.position.timestamp) for r in decoded.rejections[:1]]
            for messages in (self._sample[:_FEWEST_MESSAGES] * is_first, refused):
                if messages and len(messages[0][1]) <= _LONGEST_MESSAGE:
                    decoder.recommend(hints.format_advice(messages, decoder.format))
            if len(self._sample) >= _FEWEST_MESSAGES or self._bytes > _MOST_BYTES:
                self.advise()
        return decoded

    def advise(self) -> None:
        """The sample is judged again whenever it has doubled."""
        with self._lock:
            decoder, sample = self._decoder, self._sample[:]
            if len(sample) > 2 * self._judged and not decoder.has_recommended:
                self._judged = len(sample)
                if isinstance(decoder, DocumentDecoder):
                    decoder.recommend(hints.flag_advice(sample, decoder))

    def _take(self, fetched: Fetched) -> None:
        """Sample only a few keys, so that even among thousands each has several messages."""
        for key, value, place in zip(fetched.keys, fetched.values, fetched.positions, strict=True):
            is_full = len(self._sample) >= _MOST_MESSAGES or self._bytes > _MOST_BYTES
            if is_full or self._looked_at > _MOST_LOOKED_AT:
                return
            self._looked_at += 1
            if (
                value
                and len(value) <= _LONGEST_MESSAGE
                and (len(self._keys) < _MOST_KEYS or key in self._keys)
            ):
                self._keys.add(key)
                self._sample.append((key, value, int(place[2])))
                self._bytes += len(value)


@functools.lru_cache(maxsize=16)
def adviser_of(decoder: Decoder) -> Adviser:
    """One adviser per decoder. The source feeds it, and the keys ask it for advice."""
    return Adviser(decoder)
