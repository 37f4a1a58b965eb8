"""One timestamp as its parts. Every character is accounted for, or there is no stamp."""

import re
import warnings
from datetime import date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

HOUR, DAY = 3600, 86400
NO_YEAR, NO_DATE = 0, (0, 0, 0)
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "CDT": -5}
_ZONES |= {"CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_SUMMER_ZONES = ("WEST", "BST", "CEST", "MESZ", "EEST", "AEDT", "NZDT", "EDT", "CDT", "MDT", "PDT")
_ZONE = rf"\(?({'|'.join(_ZONES)})?(?![A-Z])\s*(?:([-+])(\d\d?):?(\d\d)?(?![\d./:-]))?\)?"
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT,_]))(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))\s*(?:([ap])\.?m\b\.?|h\b|Uhr)?"
    rf"\s*{_ZONE}",
    re.IGNORECASE,
)
_BEFORE_THE_CLOCK = re.compile("(?<=[0-9])T$")
_COMPACT = re.compile(r"(\d{8})[T:_ ]?(\d\d)(\d\d)?(\d\d(?:\.\d+)?)?(?![\d:])(.*)")
_NO_COLON = re.compile(r"(\d+[-/.]\d+[-/.]\d+)[T ]+(\d\d)(\d\d)?((?:Z|[-+]\d\d(?::?\d\d)?| [A-Z]{3,4})?)")
_DURATION = re.compile(r"/P[\dDTHMS]+$")
_SHORT_DATE = re.compile(r"(?<![\d/.-])(\d\d)([-/.])(\d\d?)\2(\d\d?)(?![\d/-])")
_INTERVAL = re.compile(r"\s+(?:[-–—]|to|bis)\s+|\s*[–—]\s*|/(?=\d{4}-\d\d-\d\dT)|(?<=[apAP][mM])-")
_WEEKDAYS = (
    *("monday mon mo montag lun", "tuesday tue tues tu dienstag di", "wednesday wed we mittwoch mi mer"),
    *("thursday thu thur thurs th donnerstag do jeu", "friday fri fr freitag ven", "saturday sat sa samstag sam"),
    "sunday sun su sonntag so dim",
)
_WEEKDAY = {name: day for day, names in enumerate(_WEEKDAYS) for name in names.split()}
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.] ?(\d\d?)(?:[-/.] ?(\d\d?)\.?)?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)(?:\2 ?(\d{4}|\d\d)?)?")
_LIKE_A_STAMP = re.compile(
    r"(?:[^\W\d_]{2,10}[.,]{0,2}\s+){0,2}(?:\d\d?:\d\d|\d+(?:[-/]|\. ?\d+\. ?)\d|\d{8}[T:_]\d|\d\d?\s*[ap]\.?m\b)"
    r"|(?:\w+,? )?(?:\d\d?\w{0,2}[-. ]+)?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-., ]+\d"
    r"|\d+-[a-z]{3}|\d\d?h?\s*[-–—]\s*\d\d?h?$",
    re.IGNORECASE,
)
_TWO_DIGIT_YEARS_FROM = 1970


class Stamp(NamedTuple):
    day: str  # the text of the date, or empty
    clock: float  # seconds from its midnight
    zone: float | None  # seconds ahead of UTC
    is_named_zone: bool = False


class Zone(NamedTuple):
    """What a heading says of the zone. The rows may show a change to summer time, or ignore one by running on."""

    winter: float  # seconds ahead of UTC
    summer: Literal["never", "if shown", "unless ignored", "always"] = "never"  # when it keeps summer time
    stated: float | None = None  # the offset, if only one is named


def looks_like_timestamp(cell: str) -> bool:
    return bool(_LIKE_A_STAMP.match(cell))


def split_interval(cell: str) -> tuple[str, str]:
    """The start, and the end if there is one. For `07:00-17:00`, which may be an offset, the column decides."""
    start, *ends = _INTERVAL.split(_DURATION.sub("", cell), 1)
    return start, "".join(ends)


@lru_cache(maxsize=4)  # the end of an interval is the start of the next
def read_stamp(text: str) -> Stamp | None:
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]} {compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5]}"
    elif ":" not in text[:-3] and (short := _NO_COLON.fullmatch(text)) and (short[3] or "T" in text[:11]):
        text = f"{short[1]} {short[2]}:{short[3] or '00'}{short[4]}"
    clock = _CLOCK.search(text)
    if clock is None:
        return Stamp(text, 0.0, None) if text else None
    hour, minute, second = int(clock[1]), int(clock[2] or 0), float((clock[3] or "0").replace(",", "."))
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p") if hour <= 12 else 99
    seconds = hour * HOUR + minute * 60 + second
    if seconds >= DAY + HOUR or minute > 59 or second >= 61 or clock[0].count("(") != clock[0].count(")"):
        return None
    day = f"{_BEFORE_THE_CLOCK.sub('', text[: clock.start()])} {text[clock.end() :]}".strip(" ,_")
    return Stamp(day, seconds, _offset(*clock.group(5, 6, 7, 8)), bool(clock[5] and not clock[6]))


def zone_in(heading: str) -> Zone | None:
    """The zone of a heading such as `time(UTC)`, `HourUTC` or `MTU (CET/CEST)`."""
    start = r"(?:(?<![A-Z])(?=[A-Z]{3})|(?<![A-Za-z])(?=utc))"
    found = [zone for zone in re.finditer(start + _ZONE.replace("(Z|", "(utc|"), heading) if zone[1]]
    offsets = sorted({_offset(*zone.groups()) or 0.0 for zone in found})
    if len(offsets) != 1:
        return Zone(offsets[0], "always") if len(offsets) == 2 and offsets[1] - offsets[0] == HOUR else None
    name, offset = found[0][1].upper(), offsets[0]
    if any(zone[2] for zone in found) or name in ("UTC", "GMT", "JST"):
        return Zone(offset, "never", offset)
    if name in _SUMMER_ZONES:
        return Zone(offset - HOUR, "always", offset)
    # Europe's markets write CET for local time. Those that write EST or AEST mostly mean it all year.
    return Zone(offset, "unless ignored" if name in ("WET", "CET", "EET") else "if shown", offset)


def _offset(name: str | None, sign: str | None, hours: str | None, minutes: str | None) -> float | None:
    if sign:
        return int(f"{sign}1") * (int(hours or 0) * HOUR + int(minutes or 0) * 60.0)
    return _ZONES[name.upper()] * float(HOUR) if name else None


@lru_cache(maxsize=4096)
def read_date(text: str, day_first: bool) -> tuple[int, int, int] | None:
    """The year, month and day. A weekday beside the date must be that date's."""
    if not text:
        return NO_DATE
    weekday = None
    for word in re.finditer(r"[^\W\d_]+", text):
        if (weekday := _WEEKDAY.get(word[0].lower())) is not None:
            text = (text[: word.start()] + text[word.end() :]).strip(" .,()")
            break
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = int(found[1]), int(found[2] or found[4]), int(found[3] or found[5] or 1)
    elif found := _YEAR_LAST.fullmatch(text):
        day, month = (int(found[1]), int(found[3])) if day_first else (int(found[3]), int(found[1]))
        year = whole_year(int(found[4])) if found[4] else NO_YEAR
    elif found := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        year, month, day = int(found[2]), int(found[1]), 1
    else:
        year, month, day = _with_month_name(text)
    try:
        known = date(year or 2000, month, day)
    except ValueError:
        return None
    return (year, month, day) if weekday is None or not year or weekday == known.weekday() else None


def may_be_month_first(text: str) -> bool:
    """Whether the order of day and month is open. Dots always come after the day."""
    return bool(re.search(r"(?<![\d/-])\d\d?[-/]\d\d?(?!\d)", text))


def with_year_first(text: str) -> str:
    """A date like 24/06/01 as 2024-06-01. Any other stays as it is."""
    return _SHORT_DATE.sub(lambda found: f"{whole_year(int(found[1]))}-{found[3]}-{found[4]}", text)


def whole_year(year: int) -> int:
    return year if year >= 100 else (year - _TWO_DIGIT_YEARS_FROM) % 100 + _TWO_DIGIT_YEARS_FROM


def _with_month_name(text: str) -> tuple[int, int, int]:
    from dateutil import parser

    try:
        with warnings.catch_warnings(action="error"):
            # Two defaults expose what the text does not give.
            first = parser.parse(text, default=datetime(2000, 1, 1))
            second = parser.parse(text, default=datetime(2004, 3, 1))
    except (ValueError, ArithmeticError, Warning):
        return NO_DATE
    is_only_a_date = re.search("[A-Za-z]{3}", text) and not (first.hour or first.minute or first.second or first.tzinfo)
    if first.month != second.month or not is_only_a_date:
        return NO_DATE
    return first.year if first.year == second.year else NO_YEAR, first.month, first.day
