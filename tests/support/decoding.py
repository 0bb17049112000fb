"""A format's decoder, one message at a time."""

import numpy as np

from connectors.formats import Format, make_decoder
from connectors.formats.adviser import Adviser
from connectors.records import ABSENT, Fetched, UnusableError, names_of


def readings(value, decoder=None, **chosen):
    """Each one's key, time, and numbers by name. Raises `UnusableError` if any is refused."""
    decoder = decoder or make_decoder(Format(has_intervals=True, **chosen))
    adviser = Adviser(decoder)
    found, rejections, *_ = adviser.decode(Fetched([b"own"], [value], np.array([[0, 0, ABSENT]])))
    adviser.advise()
    if rejections:
        raise UnusableError(rejections[0].reason, rejections[0].detail)
    return as_tuples(found) if found else []


def as_tuples(found):
    numbers = iter(None if np.isnan(x) else x for x in found.numbers.tolist())
    return [
        (
            found.keys[key],
            None if stamp == ABSENT else stamp,
            {name: next(numbers) for name in names_of(found.shapes[shape].layout)},
        )
        for key, shape, stamp in zip(
            found.key_of, found.shape_of, found.positions[:, 2].tolist(), strict=True
        )
    ]


def numbers(value, decoder=None, **chosen):
    """Of a message with one reading."""
    ((_, _, found),) = readings(value, decoder, **chosen)
    return found


def everything(source):
    return [each for block in source.blocks if block.readings for each in as_tuples(block.readings)]
