"""A change in one sentence, in the user's units."""

import math

from gsr_core.change import Channel, Kind, Pattern

_LARGE = {12: " trillion", 9: " billion", 6: " million"}
_MOST_SHORT_DIGITS = 5

VALUE = "{value}"
"""Stands for a category's value in a sentence, until that has been looked up."""


def deed(pattern: Pattern, kind: Kind, top: Channel, lasted: int = 0) -> str:
    """The verb phrase for the leading channel.

    `lasted` counts its records, if it is already over.
    """
    if pattern in ("missing", "share"):
        return _of_a_share("missing" if pattern == "missing" else VALUE, top)
    before, after = with_distinct_digits(top.before, top.after)
    is_up, span = top.after > top.before, f"from {before} to {after}"
    if pattern == "apart" and top.expected is not None:
        read, predicted = with_distinct_digits(top.after, top.expected)
        return f"left the others: it reads {read} where they predict {predicted}"
    if pattern == "drift":
        return f"drifted {'up' if is_up else 'down'} {span}"
    if lasted:
        length = "one record" if lasted == 1 else f"{lasted} records"
        return f"{'rose' if is_up else 'fell'} {span} for {length}"
    if kind == "mean":
        return f"{'rose' if is_up else 'fell'} {span}"
    if pattern == "woke":
        return f"began to move, with a standard deviation of {short(top.after)}"
    how = "noisier" if is_up else "steadier"
    return f"became {how}: its standard deviation {'rose' if is_up else 'fell'} {span}"


def _of_a_share(trait: str, top: Channel) -> str:
    return f"is {trait} in {percent(top.after)} of records, where {percent(top.before)} was usual"


def of_a_new_kind(share: float, records: int) -> str:
    return f"records of a new kind, {_about(share)} of the last {records}"


def of_a_joint_shift(share: float, records: int) -> str:
    return f"many channels shifted together, in {_about(share)} of the last {records} records"


def _about(share: float) -> str:
    """
    >>> _about(0.113), _about(0.012), _about(0.98)
    ('about 10%', 'about 1%', 'nearly all')
    """
    if share >= 0.9:
        return "nearly all"
    return f"about {percent(round(share * 20) / 20 if share > 0.05 else max(share, 0.01))}"


def percent(share: float) -> str:
    """
    >>> percent(0.304), percent(0.004), percent(0)
    ('30%', '0.4%', '0%')
    """
    return f"{share:.1%}" if 0.0005 <= share < 0.0095 else f"{share:.0%}"


def ending(kind: Kind, before: float, after: float, has_settled: bool) -> str:
    """The verb phrase for a channel whose condition has ended."""
    old, new = with_distinct_digits(before, after)
    if has_settled:
        what = "at" if kind == "mean" else "at a standard deviation of"
        return f"has settled {what} {new}" + f", where it used to be {old}" * (old != new)
    if kind == "mean":
        return f"came back from {old} to {new}"
    verb = "rose" if after > before else "fell"
    return f"became as it was: its standard deviation {verb} from {old} to {new}"


def strays(now: float, usual: float) -> str:
    by, was = with_distinct_digits(now, usual)
    return f"left the others: it strays from what they predict by {by}, where {was} was usual"


def with_distinct_digits(first: float, second: float, least: int = 3) -> tuple[str, str]:
    """Format both numbers with enough digits to show two digits of their difference.

    >>> with_distinct_digits(4.2134, 3.0712), with_distinct_digits(1000.0012, 1000.5)
    (('4.21', '3.07'), ('1000', '1000.5'))
    >>> with_distinct_digits(5012.3, 0)
    ('5012', '0')
    >>> with_distinct_digits(2097796, 31_400), with_distinct_digits(1e9, 1e9 + 20)
    (('2.1 million', '31400'), ('1000000000', '1000000020'))
    """
    size, gap = max(abs(first), abs(second)), abs(first - second)
    digits = _magnitude(size) - _magnitude(gap) + 2 if gap else 3
    return short(first, max(digits, least)), short(second, max(digits, least))


def short(value: float, digits: int = 3) -> str:
    """The value to so many digits, or to all of those before its point if it is under a million."""
    magnitude = _magnitude(float(f"{value:.{min(digits, 15)}g}"))
    for power, word in _LARGE.items():
        if power <= magnitude < power + 3 and digits <= _MOST_SHORT_DIGITS:
            return f"{value / 10**power:.{digits}g}{word}"
    whole = magnitude + 1 if magnitude < 15 else 0
    return f"{value:.{min(max(digits, whole), 15)}g}"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
