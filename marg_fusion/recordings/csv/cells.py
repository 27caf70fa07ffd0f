"""One line's cells, and what a cell may hold: a number, a comment or a clock time."""

import csv
import re
from datetime import datetime, timedelta, timezone

import numpy as np

SPACES = " "  # As a separator: any run of white space.
COMMENT_MARKS = ("#", "//", "%")

_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+−]?\d+)?")
_GROUPED = re.compile(r"[-+−]?\d{1,3}([ '’\xa0\u202f]\d{3})+([.,]\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|##+")
_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T _/]+|\d\d?[-/.]\d\d?[-/.]\d{4} +)?"
    r"(\d\d?):(\d\d?):(\d\d?)(?:[.,:](\d+))? ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
)


def split(line: str, separator: str) -> list[str]:
    """A line's cells, trimmed and unquoted."""
    line = line.replace("\0", "").replace("\ufeff", "")
    if separator == SPACES:
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    """True also of "nan", and of digits in groups, which are refused later with their line."""
    return is_number(cell) or cell.lower() == "nan" or bool(_GROUPED.fullmatch(cell))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def clock_seconds(cell: str, counts_ms: bool = False) -> np.longdouble | None:
    """Seconds since 1970 for an ISO 8601 date and time, or else since midnight.

    A date with its year last does not say which is the month, and so is passed over.
    """
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    year, month, day, hour, minute, second, fraction, sign, zone_h, zone_min = match.groups()
    offset = timedelta(hours=int(zone_h or 0), minutes=int(zone_min or 0))
    days = 0
    if month and not int(month):  # A board whose clock was never set counts from 2000-00-00.
        month, day, days = "1", "1", int(day)
    if counts_ms:
        fraction = (fraction or "").zfill(3)
    try:
        zone = timezone(-offset if sign == "-" else offset)
        midnight = datetime(int(year or 1970), int(month or 1), int(day or 1), tzinfo=zone)
    except ValueError:
        return None
    whole = int(midnight.timestamp()) + 3600 * (24 * days + int(hour)) + 60 * int(minute)
    whole += int(second)
    return np.longdouble(whole) + np.longdouble(f"0.{fraction or 0}")
