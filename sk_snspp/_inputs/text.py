"""Text that stands for numbers or times, as a CSV reader leaves it when one cell puzzles it.

A *form* is one way to read such text: a decimal mark, a format of dates, or one of the names below.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from .cells import CLOCK, DURATION, NUMBER

ISO, _CLOCK, _DAYS = "ISO", "clock", "days"
# By decimal mark, what may stand between groups of digits.
GROUPING = {".": ",' \xa0\u202f", ",": ".' \xa0\u202f"}
UNITS = "$€£¥₹%"
_NUMBERS = {
    mark: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{between}]\d{{2,3}})*[{between}]\d{{3}}|\d*)(?:[{mark}]\d*)?"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, between in GROUPING.items()
}
_SIGNED = re.compile(rf"(\(?)([-+]?)[{UNITS}]?\s*([-+]?)(.*?)\s*[{UNITS}]?(\)?)", re.DOTALL)
_DATES = [
    *(mark.join(order) for mark in "/-" for order in (["%d", "%m", "%Y"], ["%m", "%d", "%Y"])),
    *("%d/%m/%y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%Y-%m", "%d-%b-%Y", "%d-%b-%y", "%b-%Y"),
    *(order.format(m) for m in ("%b", "%B") for order in ("%d {} %Y", "{} %d, %Y", "{} %Y")),
]
_CLOCKS = "%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p"
_DATE_AND_CLOCK = re.compile(r"(.*?)(?:,? +(\d{1,2}:\d\d.*))?", re.DOTALL)
_FORMS = *GROUPING, ISO, _CLOCK, _DAYS, *_DATES
# Beside these words, a gap is marked by a spreadsheet's error, or by text with no letter or digit.
_GAPS = {"na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "missing", "unknown"}
_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
# A form holds if it reads this many distinct texts for each that it cannot, gaps aside.
_READ_PER_STRAY = 10
# The texts on which a form is tried first, so that a column of names is soon done with.
_FIRST_TEXTS = 30
# Whole numbers of one width, from this one up, are postcodes or the like even beside gaps.
_CODE_WIDTH = 4


def is_gap(text: str) -> bool:
    """Whether stripped text says that a value is missing."""
    is_blank = not any(map(str.isalnum, text))
    return is_blank or text.casefold() in _GAPS or bool(_ERROR.fullmatch(text))


def value_of(text: str, form: str) -> Any:
    """Return what stripped text stands for, or None."""
    with suppress(ValueError):
        if form in GROUPING:
            return _number(text, form)
        if form == ISO:
            return (
                datetime.fromisoformat(text.replace(" UTC", "Z")) if text[4:8:3] == "--" else None
            )
        if form == _CLOCK:
            return _clock(text)
        if form == _DAYS:
            days, _, clock = text.partition(" days")
            rest = datetime.combine(date.min, _clock(clock.strip(" +") or "0:00")) - datetime.min
            return timedelta(int(days)) + rest if days != text else None
        day, clock = _DATE_AND_CLOCK.fullmatch(text).groups()  # type: ignore[union-attr]
        return datetime.combine(_parsed(day, form), _clock(clock or "0:00"))
    return None


def _number(text: str, mark: str) -> float | None:
    parts = _SIGNED.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    assert parts
    opening, before, after, digits, closing = parts.groups()
    if bool(opening) != bool(closing) or not _NUMBERS[mark].fullmatch(digits):
        return float(text) if digits.casefold() == "inf" else None
    plain = digits.translate(dict.fromkeys(map(ord, GROUPING[mark]))).replace(mark, ".")
    # Accounts put a loss in brackets.
    return float("-" * bool(opening) + before + after + plain)


@lru_cache(2**14)
def _parsed(text: str, format: str) -> datetime:
    return datetime.strptime(text, format)


def _clock(text: str) -> time:
    with suppress(ValueError):
        return time.fromisoformat(text if ":" in text else "")
    for format in _CLOCKS[:-1]:
        with suppress(ValueError):
            return _parsed(text, format).time()
    return _parsed(text, _CLOCKS[-1]).time()


def form_of(given: Sequence[str], n_rows: Sequence[float], label: str) -> str | None:
    """Return the one form that reads distinct texts of so many rows, if any; raise if two do."""
    texts = [text for text in map(str.strip, given) if not is_gap(text)]
    first, found = [text for text in texts[:_FIRST_TEXTS] if any(map(str.isdigit, text))], {}
    for form in _FORMS if first else ():
        if 2 * sum(value_of(text, form) is not None for text in first) >= len(first):
            found[form] = [value_of(text, form) for text in texts]
            if form == "." and all(map(_is_plain, texts, found[form])):
                # So a CSV reader would have read it, but for the gaps.
                break
    strays = {form: values.count(None) for form, values in found.items()}
    if not found:
        return None
    best, *rivals = (form for form in found if strays[form] == min(strays.values()))
    if len(texts) - strays[best] < _READ_PER_STRAY * strays[best]:
        return None
    if best in GROUPING and _are_codes(given, n_rows):
        return None
    if {best, *rivals} == GROUPING.keys() and (mark := _evident_mark(texts)):
        best, rivals = mark, []
    for rival in rivals:
        for text, one, other in zip(texts, found[best], found[rival], strict=True):
            if one != other:
                raise _ambiguous(label, text, one, other)
    read = (text for text, value in zip(texts, found[best], strict=True) if value is not None)
    if best in GROUPING and len(units := set("".join(read)) & set(UNITS)) > 1:
        raise ValueError(
            f"{label} of X has numbers in several units, {sorted(units)}. Convert them to one, or "
            "list the column in categorical_features."
        )
    return best


def _evident_mark(texts: Sequence[str]) -> str | None:
    """Return the decimal mark of numbers that read both ways, if only one way is ever written."""
    if set("".join(texts)) & set("$£"):
        return "."
    # Decimals are padded in all cells or in none, so beside 950, the comma of 12,500 groups.
    padded = {text[-4] for text in texts if re.search(r"[.,]\d\d0$", text)}
    return {",": ".", ".": ","}[padded.pop()] if padded and any(map(str.isdigit, texts)) else None


def _is_plain(text: str, value: float | None) -> bool:
    return value is None or not set(text) & set(UNITS + GROUPING["."])


def usual_form(kind: str, cells: Sequence[Any], label: str) -> str:
    """Return the form for text in a column that had none in the fit."""
    for text in (cell.strip() for cell in cells if isinstance(cell, str) and kind == NUMBER):
        one, other = (value_of(text, mark) for mark in GROUPING)
        if "," in text and other is not None:
            raise _ambiguous(label, text, "a label" if one is None else one, other)
    return {NUMBER: ".", CLOCK: _CLOCK, DURATION: _DAYS}.get(kind, ISO)


def _ambiguous(label: str, text: str, one: Any, other: Any) -> ValueError:
    """Return the error for a cell that has two readings."""
    is_date = isinstance(one, date) or isinstance(other, date)
    argument = (
        "parse_dates= with dayfirst="
        if is_date
        else "thousands= or decimal= (or convert the column)"
    )
    return ValueError(
        f"{label} of X has {text!r}, which may be {one} or {other}. Say which by read_csv's "
        f"{argument}; if the column holds codes, list it in categorical_features."
    )


def _are_codes(texts: Sequence[str], n_rows: Sequence[float]) -> bool:
    """Whether distinct texts, with so many rows each, name things though they read as numbers.

    No CSV reader leaves bare whole numbers as text, so somebody meant them as labels.
    """
    if any(re.fullmatch(r"0\d+", text) for text in texts):
        return True
    numbers = [text for text in texts if value_of(text.strip(), ".") is not None]
    if not (numbers and all(map(str.isdigit, numbers))) or np.median(n_rows) < 2:
        return False
    widths = set(map(len, numbers))
    return len(numbers) == len(texts) or (len(widths) == 1 and min(widths) >= _CODE_WIDTH)


def spelling(level: Any) -> str:
    """Return what a level has in common with other ways to write or store it."""
    if isinstance(level, str):
        text = " ".join(unicodedata.normalize("NFKC", level).split()).casefold()
        if not re.fullmatch(r"[-+]?\d+(\.\d*)?", text, re.ASCII):
            return "" if text in _GAPS or text == "?" else text
        level = float(text) if "." in text else int(text)
    if isinstance(level, float):
        with np.errstate(over="ignore"):
            return str(int(level)) if level.is_integer() else str(np.float32(level))
    return "" if level is None else str(level).casefold()


def by_spelling(codes: Mapping[Any, int]) -> dict[str, int]:
    """Return levels' codes by their spelling, where no other level shares that."""
    spellings = {level: spelling(level) for level in codes}
    n_alike = Counter(spellings.values())
    return {key: codes[level] for level, key in spellings.items() if n_alike[key] == 1}
