"""What the text in a table's cell can be."""

import re

EMPTY = {"", "-", "–", "—", "n/a", "n/e", "na", "#n/a", "null", "none"}


AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")


Row = tuple[int, list[str]]


MONTH_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
COMPACT = re.compile(
    rf"((?:19|2[01])\d\d){MONTH_DAY}(?:[T :_-]?([01]\d|2[0-4])(?::?([0-5]\d))?(?::?([0-5]\d))?)?(Z|[+-]\d{{4}})?"
)
DATE = re.compile(
    r"(\w{2,9}\.?,? )?"  # a weekday
    r"(\d{1,4}[./-]\d{1,2}[./-]\d{2,4}|\d{4}[./-]\d\d?[./-]\d"  # 31.01.2024, 2024-01-31
    r"|[^\W\d]{3,}\.?[ -]\d{1,2}\b.*\d\d|\d{1,2}\.?[ -]?[^\W\d]{3,}.*\d\d)"  # Jan 31, 2024 and 31 January 2024
)
UNIX = re.compile(r"([3-9]\d{8}|[1-3]\d{9})(\d{3}){0,3}([.,]0*)?")


def is_stamp(cell: str) -> bool:
    return bool(DATE.match(cell) or COMPACT.fullmatch(cell) or UNIX.fullmatch(cell))


def is_figure(cell: str) -> bool:
    return bool(re.match(r"[+−-]?[.,]?\d", cell))
