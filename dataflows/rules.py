"""Which keys are watched, and the settings that `[[rules]]` give some of them."""

import fnmatch
import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from connectors.errors import log
from connectors.records import key_text

OWN_LABELS = ("alertname", "incident", "topic", "key", "scope", "channel", "pattern", "direction")
"""The labels that every alert has."""

_REMEMBERED_KEYS = 2**17


def _label_names(labels: dict[str, str]) -> dict[str, str]:
    for name in labels:
        if name in OWN_LABELS or not re.fullmatch(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*", name):
            raise ValueError(
                f"{name!r} cannot be a label: use letters, digits and _, and none of "
                + ", ".join(OWN_LABELS)
            )
    return labels


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Patterns = Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]
Labels = Annotated[dict[str, str], AfterValidator(_label_names)]


def matches(pattern: str, name: str) -> bool:
    """Only * and ? are special, since keys and channels often have brackets in them."""
    return fnmatch.fnmatchcase(name, pattern.replace("[", "[[]"))


class Rule(BaseModel):
    """A setting that the rule leaves out is the same as for all keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    keys: Patterns
    false_alarm_every: int | None = None
    min_severity: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    spikes: bool | None = None
    skip_routine: bool | None = None
    reference: Path | None = None
    labels: Labels = {}


_NO_RULE = Rule(keys=("*",))


class Rulebook:
    def __init__(
        self, rules: Sequence[Rule] = (), only: Sequence[str] = (), ignored: Sequence[str] = ()
    ) -> None:
        self.rules, self.picks_keys = rules, bool(only or ignored)
        self._only, self._ignored = only, ignored
        self._unmatched = {("--keys", each) for each in only}
        self._unmatched |= {("--ignore-keys", each) for each in ignored}
        self._unmatched |= {("a rule", each) for rule in rules for each in rule.keys}
        self.watches = functools.lru_cache(_REMEMBERED_KEYS)(self._watches)
        self.place_of = functools.lru_cache(_REMEMBERED_KEYS)(self._place_of)

    def rule_of(self, key: bytes) -> Rule:
        place = self.place_of(key)
        return _NO_RULE if place is None else self.rules[place]

    def labels_of(self, key: bytes) -> Mapping[str, str]:
        return self.rule_of(key).labels

    def warn_of_unmatched(self) -> None:
        for source, pattern in sorted(self._unmatched.copy()):
            log.warning("no key so far falls under %r of %s", pattern, source)
            self._unmatched.discard((source, pattern))

    def _watches(self, key: bytes) -> bool:
        is_wanted = self._matches("--keys", self._only, key) or not self._only
        return not self._matches("--ignore-keys", self._ignored, key) and is_wanted

    def _place_of(self, key: bytes) -> int | None:
        """The index of the first rule that matches."""
        return next(
            (i for i, r in enumerate(self.rules) if self._matches("a rule", r.keys, key)), None
        )

    def _matches(self, source: str, patterns: Sequence[str], key: bytes) -> bool:
        text = key_text(key)
        found = {(source, p) for p in patterns if matches(p, text)}
        self._unmatched -= found
        return bool(found)
