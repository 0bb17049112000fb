"""Bounds the names that a message can make.

A tag or an outer field is written once, and becomes a part of the name of each series under it. So
a small message can stand for gigabytes of names, and is refused before they are built.
"""

from connectors.records import UnusableError

MAX_NAME_LENGTH = 4096

# The names of one message may have this many characters in all.
_LEAST_BUDGET, _MOST_BUDGET = 2**18, 2**26
_BUDGET_PER_BYTE = 256


def check_name_length(length: int) -> None:
    if length > MAX_NAME_LENGTH:
        raise UnusableError(
            "too_large",
            f"a channel's name, with its tags, would be over {MAX_NAME_LENGTH:,} characters",
        )


class NameBudget:
    """The characters that the names of one message may still take.

    Names are charged whether or not they are cached, so a refusal depends on the message alone.
    """

    __slots__ = ("_left", "_total")

    def __init__(self) -> None:
        self.renew()

    def renew(self, message_bytes: int = 0) -> None:
        self._total = min(_LEAST_BUDGET + _BUDGET_PER_BYTE * message_bytes, _MOST_BUDGET)
        self._left = self._total

    def spend(self, characters: int) -> None:
        self._left -= characters
        if self._left < 0:
            raise UnusableError(
                "too_large",
                f"the names of its readings come to over {self._total:,} characters: shorten "
                "the tags or fields that they share",
            )
