"""Translates dates and times in other languages into English, so that one parser reads all."""

import re

_MONTHS = {
    "Jan": "januar jänner janvier enero gennaio januari janeiro",
    "Feb": "februar février febrero febbraio februari fevereiro",
    "Mar": "märz mrz mars marzo maart mrt março",
    "Apr": "april avril abril aprile",
    "May": "mai mayo maggio mei maio maj",
    "Jun": "juni juin junio giugno junho",
    "Jul": "juli juillet julio luglio julho",
    "Aug": "august août agosto augustus augusti",
    "Sep": "september septembre septiembre settembre setembro",
    "Oct": "oktober octobre octubre ottobre outubro",
    "Nov": "november novembre noviembre novembro",
    "Dec": "dezember décembre diciembre dicembre december dezembro",
}
_ENGLISH = {
    name[:length]: month
    for month, names in _MONTHS.items()
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # In French, that could be juin or juillet.
}
_DAY_AND_MONTH = re.compile(r"(?<!\d)(\d\d?)\.?(?: de)?[ /-]([^\W\d]{3,})\.?(?: de)?[ /-](?=\d)")
_EAST_ASIAN_DATE = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_EAST_ASIAN_CLOCK = re.compile(r"(\d\d?) ?[時时시] ?(\d\d?) ?[分분](?: ?(\d\d?) ?[秒초])?")
_HALF_OF_DAY = re.compile(r"(?:(上午|午前|오전)|下午|午後|오후) ?(\d[\d:.]+)")


def in_english(text: str) -> str:
    """
    >>> in_english("14. März 2026 08:20"), in_english("2026年3月14日 下午3時20分")
    ('14 Mar 2026 08:20', '2026-3-14  3:20:0 PM')
    """
    if (match := _DAY_AND_MONTH.search(text)) and (month := _ENGLISH.get(match[2].lower())):
        text = text.replace(match[0], f"{match[1]} {month} ", 1)
    if text.isascii():
        return text
    text = _EAST_ASIAN_DATE.sub(r"\1-\2-\3 ", text)
    text = _EAST_ASIAN_CLOCK.sub(lambda m: f"{m[1]}:{m[2]}:{m[3] or 0}", text)
    return _HALF_OF_DAY.sub(lambda m: f"{m[2]} {'AM' if m[1] else 'PM'}", text)
