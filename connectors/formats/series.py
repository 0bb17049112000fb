"""What the formats of monitoring agents share: a series has tags, of which some make the key."""

import hashlib
import re
import shlex
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from connectors.errors import UserError
from connectors.formats.base import Decoder, Memo, Reading
from connectors.formats.cells import joined_key, to_key
from connectors.formats.choices import Format
from connectors.formats.label_sets import LabelSet, LabelSets
from connectors.formats.name_limits import check_name_length
from connectors.names import matching
from connectors.records import ABSENT, Shape, UnusableError

_GROUP = re.compile(r"^(tags|labels|resource|attributes)\.")

Picked = tuple[Shape, list[int] | None]
"""The shape of the selected fields, and their indexes, or None if all are selected."""


class Series(NamedTuple):
    key: bytes | None
    """None stands for the Kafka key."""
    before: str
    after: str
    """A channel's name is `before`, then the field's name, then `after`."""
    origin: str
    """As `Shape.origin`."""
    label_set: LabelSet


class SeriesDecoder(Decoder):
    repeats_readings = False
    """Whether a second reading of a series with the same time is always a duplicate."""

    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        if chosen.name_fields or chosen.vector_path:
            raise UserError(
                f"{chosen.name} names its own series: drop --name-field and --vector-path"
            )
        self.known: Memo[Hashable, Series] = Memo()
        self._shapes: Memo[Hashable, Picked] = Memo()
        self.label_sets = LabelSets()
        self._has_dropped = self._has_advised = False
        for name in chosen.key_fields:
            if any(_matching_tags(pattern, [name]) for pattern in chosen.dropped_labels):
                raise UserError(f"{name!r} is in both --key-field and --drop-labels: choose one")

    def drop_labels(self, tags: dict[str, Any]) -> dict[str, Any]:
        """Remove those that --drop-labels names, and return them."""
        names = sorted(tags)
        places = {i for each in self.format.dropped_labels for i in _matching_tags(each, names)}
        self._has_dropped |= bool(places)
        return {names[i]: tags.pop(names[i]) for i in sorted(places)}

    def origin_of(self, left_out: Mapping[str, Any]) -> str:
        """A hash of the labels that are in neither the series' key nor its name.

        Under --drop-labels every series gets one, since it may share its name with another.
        """
        if not (left_out or self.format.dropped_labels):
            return ""
        return hashlib.blake2s(self.suffix(left_out).encode(), digest_size=6).hexdigest()

    def advise(self) -> None:
        if self.format.dropped_labels and not self._has_dropped and self.label_sets.has_any:
            self.hint("no series so far has any label of --drop-labels: check their names")
        if self._has_advised:
            return
        # Without its host, a series would have no key.
        found = Counter(
            tuple(each) for each in self.label_sets.replacements() if "host" not in each
        )
        for labels, _ in found.most_common(1):
            self._has_advised = True
            flag = shlex.quote(",".join([*self.format.dropped_labels, *labels]))
            self.hint(
                f"series are replaced by others that differ only in {' and '.join(labels)}, so a "
                f"change that comes with the new name is not seen: give --drop-labels {flag}"
            )

    def take_key(self, tags: dict[str, Any]) -> bytes | None:
        """Remove the tags that make the key, and return it."""
        if not self.format.key_fields:
            return to_key(tags.pop("host", None)) or None
        parts, names = [], sorted(tags)
        for pattern in self.format.key_fields:
            found = _matching_tags(pattern, names)
            if not found:
                raise UnusableError("no_key", f"it has no tag {pattern!r}")
            parts += [to_key(tags.pop(names[i], None)) for i in found]
        return joined_key(parts)

    def key_tags(self, tags: Mapping[str, Any]) -> set[str]:
        """The names of those that --key-field matches."""
        names = sorted(tags)
        return {names[i] for each in self.format.key_fields for i in _matching_tags(each, names)}

    def remember(self, identity: Hashable, series: Series, size: int = 2) -> Series:
        """Cache a series in `known`, under its identity in the messages."""
        length = len(series.before) + len(series.after)
        check_name_length(length)
        return self.known.keep(identity, series, size, length + len(series.key or b""))

    def tagged(self, measurement: str, tags: Mapping[str, Any]) -> Series:
        """A series whose channels are named like cpu.usage[cpu=cpu0]."""
        role = next((n for n in ("measurement", "name") if n in self.format.key_fields), None)
        rest = {role: measurement, **tags} if role else dict(tags)
        origin = self.origin_of(self.drop_labels(rest))
        label_set = self.label_sets.of(rest, {})
        key = self.take_key(rest)
        is_named = measurement and (not role or role in tags)
        return Series(
            key, f"{measurement}." if is_named else "", self.suffix(rest), origin, label_set
        )

    def suffix(self, tags: Mapping[str, Any]) -> str:
        pairs = " ".join(f"{name}={value}" for name, value in sorted(tags.items()))
        return f"[{pairs}]" if pairs else ""

    def add(
        self,
        series: Series,
        fields: tuple[Any, ...],
        cells: Sequence[Any],
        time: Any,
        found: list[Reading],
    ) -> None:
        key, before, after, origin, label_set = series
        self.name_budget.spend(len(fields) * (len(before) + len(after)))
        shape, picked = self._shapes.get((before, after, origin, fields)) or self._shape(
            series, fields
        )
        try:
            stamp = ABSENT if time is None else self.stamp_of(time)
        except ValueError as error:
            raise UnusableError("undecodable", f"its time cannot be read: {error}") from None
        if stamp > label_set.last:
            self.label_sets.hear(label_set, stamp)
        if picked != []:
            found.append((key, stamp, shape, [cells[i] for i in picked] if picked else cells, None))

    def channels(self, series: Series, fields: tuple[Any, ...]) -> list[tuple[str, bool]]:
        """Each field's channel, and whether the format calls it a counter."""
        return [(f"{series.before}{field}{series.after}", False) for field in fields]

    def _shape(self, series: Series, fields: tuple[Any, ...]) -> Picked:
        self.check_width(len(fields))
        channels = self.channels(series, fields)
        names = [name for name, _ in channels]
        check_name_length(max(map(len, names)))
        places = {names[i]: i for i in self.selection.pick(names)}
        rising = tuple(name for name, rises in channels if rises)
        shape = Shape(
            tuple(places), rising=rising, is_once=self.repeats_readings, origin=series.origin
        )
        picked = None if [*places] == names else [*places.values()]
        identity = series.before, series.after, series.origin, fields
        return self._shapes.keep(identity, (shape, picked), len(fields) + 4, sum(map(len, names)))


def _matching_tags(pattern: str, names: Sequence[str]) -> list[int]:
    return matching(pattern, names) or matching(_GROUP.sub("", pattern), names)
