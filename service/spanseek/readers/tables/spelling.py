"""How numbers, vectors, dates and missing values are written as text."""

import re
from typing import Literal

Decimal = Literal["point", "comma"]

_WORDS = "na n/a n.a. <na> nan -nan nat inf +inf -inf infinity -infinity null none nil missing"
_MARKS = "- -- – — . ? #n/a #value! #div/0! #num! #ref!"
MISSING = frozenset(["", *_WORDS.split(), *_MARKS.split()])
"""In lower case."""
FLAGS = {"true": 1.0, "false": 0.0}

_SPACERS = "[ '’\u00a0\u202f]"
_EXPONENT = r"(?:[eE][-+−]?\d+)?"


def _pattern(mark: str, grouper: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:[{grouper}]|{_SPACERS})\d{{3}})+)"
    fraction = rf"[{mark}]\d{'*' if mark == '.' else '+'}"
    return re.compile(rf"[-+−]?(?:{whole}(?:{fraction})?|[{mark}]\d+){_EXPONENT}", re.ASCII)


NUMBERS: dict[Decimal, re.Pattern[str]] = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d:?\d\d))?"
WORDED_DATE = re.compile(
    rf"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{{0,6}},? +)?"
    rf"(?:{_DAY}[- ]{_MONTH}[- ]|{_MONTH} +{_DAY},? (?:{_CLOCK} )?)(?:\d{{4}}|\d\d)\b",
    re.IGNORECASE,
)
"""Such as "5 Jan 2024" and "Friday, January 5, 2024"."""
_DATE = rf"(?:\d{{1,4}}(?:[-/.年]|\. )\d\d?(?:[-/.月]|\. )\d{{1,4}}日?|{WORDED_DATE.pattern})"
DATE_AND_CLOCK = re.compile(
    rf"(?<!\S)(?:{_DATE},? +{_CLOCK}|{WORDED_DATE.pattern})(?!\S)", re.IGNORECASE
)
TIME = re.compile(rf"{_DATE}(?:(?:T|,? +){_CLOCK})?|{_CLOCK}", re.IGNORECASE)

_PLAIN = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
COMPLEX = re.compile(rf"\(?{_PLAIN} ?[-+] ?{_PLAIN}[ij]\)?", re.IGNORECASE)
AMOUNT = re.compile(
    r"[-+−]?[$€£¥<>~] ?[-+−]?\d[\d.,' ]*|\([\d.,]+\)|[\d.,]+-"
    r"|[-+−]?\d[\d.,' \u00a0\u202f]*(?:[%$€£¥]|°[CF]?| (?:[mkcµ]?[mgVAW]|k?Hz|k?Pa|dB))"
)
"""A number with a currency, a unit or a bound, or negative as accountants write it."""
_VECTOR = re.compile(r"[\[({]\s*(?:[-+]?\.?\d|nan)[-+.,;\s\deEnaNif]*[\])}]", re.ASCII)


def is_number(cell: str) -> bool:
    """Whether a cell is a number in either style."""
    return bool(NUMBERS["point"].fullmatch(cell) or NUMBERS["comma"].fullmatch(cell))


def is_vector(cell: str) -> bool:
    """Whether a cell is a list of numbers in brackets, as JSON, NumPy and SQL print them."""
    return bool(_VECTOR.fullmatch(cell)) and not (COMPLEX.fullmatch(cell) or AMOUNT.fullmatch(cell))


def vector_parts(cell: str) -> list[str]:
    return cell[1:-1].replace(",", " ").replace(";", " ").split()


def is_data(cell: str) -> bool:
    return is_number(cell) or is_vector(cell) or bool(COMPLEX.fullmatch(cell))


def plain_number(cell: str, decimal: Decimal) -> str | None:
    """A cell as Python spells it, or None if it is not a number in this style."""
    if not NUMBERS[decimal].fullmatch(cell):
        return None
    plain = re.sub(f"{_SPACERS}|[{',' if decimal == 'point' else '.'}]", "", cell)
    return plain.replace(",", ".").replace("−", "-")
