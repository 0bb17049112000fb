"""The user's choices about reading a record, and which channels those select."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

from connectors.errors import log
from connectors.names import matching, nearest, rejoined

SERIES_FORMATS = ("otlp", "prometheus", "telegraf", "influx", "collectd")
FIELD_FLAGS = ("--fields", "--ignore-fields")

_MOST_REMEMBERED = 10_000


@dataclass(frozen=True, kw_only=True)
class Format:
    """Fields are named by paths with dots, such as "sensors.flow"."""

    name: str = "json"
    vector_path: str | None = None
    fields: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    key_fields: tuple[str, ...] = ()
    name_fields: tuple[str, ...] = ()
    value_fields: tuple[str, ...] = ()
    dropped_labels: tuple[str, ...] = ()
    time_field: str | None = None
    label_field: str | None = None
    categories: tuple[str, ...] = ()
    example_field: str | None = None
    date_order: str | None = None
    zone: tzinfo | None = None
    missing_values: tuple[float, ...] = ()
    max_channels: int = 20_000
    max_record_bytes: int = 4 * 2**20
    has_intervals: bool = False
    """Whether --every groups readings later. If not, one message's readings are joined at once."""
    registry: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def has_schemas(self) -> bool:
        return self.name in ("avro", "protobuf")

    @property
    def is_long(self) -> bool:
        """Whether records are in long form: each reading is of one of its key's many series."""
        return bool(self.name_fields) or self.name in SERIES_FORMATS

    @property
    def has_texts(self) -> bool:
        """Whether readings bring their `Texts`."""
        return bool(self.categories or self.example_field)

    @property
    def keeps_message_keys(self) -> bool:
        return not self.key_fields and self.name not in SERIES_FORMATS


class Selection:
    """Applies the flags that list fields, and remembers which of their patterns have matched."""

    def __init__(self, chosen: Format) -> None:
        self._lists = dict(zip(FIELD_FLAGS, (chosen.fields, chosen.ignored), strict=True))
        self._lists["--categories"] = chosen.categories
        self._lists["--example-field"] = (chosen.example_field,) if chosen.example_field else ()
        self._prefix = f"{chosen.vector_path}." if chosen.vector_path else ""
        self._unmatched = {(flag, name) for flag, names in self._lists.items() for name in names}
        self._seen: dict[str, None] = {}

    @property
    def has_seen_any(self) -> bool:
        return bool(self._seen)

    def pick(self, names: Sequence[str]) -> list[int]:
        """The indexes of the names that become channels, in the order of --fields."""
        if self._unmatched and len(self._seen) < _MOST_REMEMBERED:
            self._seen |= dict.fromkeys(names)
        ignored = set(self.named("--ignore-fields", names))
        picked = self.named("--fields", names) if self._lists["--fields"] else range(len(names))
        kept = [i for i in picked if i not in ignored]
        if not self._lists["--categories"]:
            return kept
        return list(dict.fromkeys([*kept, *self.named("--categories", names)]))

    def named(self, flag: str, names: Sequence[str]) -> list[int]:
        found = []
        for pattern in rejoined(self._lists[flag], names):
            matches = self._matching(pattern, names)
            if matches and self._unmatched:
                self._unmatched -= {(flag, part.strip()) for part in (pattern, *pattern.split(","))}
            found += matches
        return list(dict.fromkeys(found))

    def are_all_among(self, names: Sequence[str]) -> bool:
        """Whether --fields is given, and `names` already has a match for each of its entries."""
        fields = rejoined(self._lists["--fields"], names)
        return bool(fields) and all(name.removeprefix(self._prefix) in names for name in fields)

    def warn_of_unmatched(self) -> None:
        for flag, name in sorted(self._unmatched.copy()) if self._seen else ():
            remedy = nearest(name, list(self._seen))
            log.warning("no record so far has the field %r of %s: %s", name, flag, remedy)
            self._unmatched.discard((flag, name))

    def _matching(self, pattern: str, names: Sequence[str]) -> list[int]:
        return matching(pattern, names) or matching(pattern.removeprefix(self._prefix), names)
