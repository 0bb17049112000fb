"""The stored form of a table, in which a row that is the same for all channels takes a few bytes.

    each row's form | each row's first word | the whole rows | the second words of two-word rows

A word is four bytes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsr_core.compiled import entry

# A row's form. These numbers are stored.
_ONE_WORD = 0  # It repeats one word, as a row of zeros or of equal singles does.
_WHOLE = 1  # It has no such pattern.
_TWO_WORDS = 2  # It repeats two words, as a row of equal doubles does.


def squeezed(table: NDArray[Any]) -> list[NDArray[Any]]:
    words = table.view("<u4")
    forms = np.empty(len(words), np.uint8)
    _find_forms(words, forms)
    whole_rows = words.compress(forms == _WHOLE, axis=0)
    second_words = words[:, 1:2].compress(forms == _TWO_WORDS, axis=0)
    return [forms, words[:, 0].copy(), whole_rows, second_words]


def unsqueeze(stored: memoryview, table: NDArray[Any]) -> memoryview:
    """Fill `table` from the start of `stored`, and return the rest. Raises `ValueError`."""
    words = table.view("<u4")
    height, width = words.shape
    forms = np.frombuffer(stored, np.uint8, height)
    is_whole, has_two_words = forms == _WHOLE, forms == _TWO_WORDS
    whole_end = height + width * np.count_nonzero(is_whole)
    values = np.frombuffer(stored, "<u4", whole_end + np.count_nonzero(has_two_words), height)
    words[:] = values[:height, None]
    words[is_whole] = values[height:whole_end].reshape(-1, width)
    words[has_two_words, 1::2] = values[whole_end:, None]
    return stored[height + values.nbytes :]


@entry
def _find_forms(words: NDArray[np.uint32], forms: NDArray[np.uint8]) -> None:
    height, width = words.shape
    for i in range(height):
        differing_bits = np.uint32(0)
        for c in range(width - 2):
            differing_bits |= words[i, c] ^ words[i, c + 2]
        if differing_bits:
            forms[i] = _WHOLE
        elif width == 1 or words[i, 0] == words[i, 1]:
            forms[i] = _ONE_WORD
        else:
            forms[i] = _TWO_WORDS
