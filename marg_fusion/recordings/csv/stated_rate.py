"""The sampling rate that a table's title rows state."""

import re

_NUMBER = r"(?P<number>\d+(?:[.,]\d\d?(?!\d)|\.\d+)?)"
_SAMPLING = r"(?:(?:sampl(?:e|ing)|output|update|data|imu|log(?:ging)?|recording)[ _]?)"
# A label must begin a cell or a line, which leaves out a baud rate and a filter's frequency.
_START = r"(?:^|[,;|\t]|  |\b(?=sampl))\W*"
_RATE = re.compile(
    rf"{_START}(?:{_SAMPLING}*(?:rate|freq(?:uency)?)|fs|odr|(?:sampled|recorded|logged) at)"
    rf"[\W_]*?(?P<before>k?hz)?[^\w-]*?{_NUMBER}"
    r"(?:\W*(?P<after>k?hz|sps)\b|(?=\s*(?:$|[,;|\t\"])))",
    re.IGNORECASE,
)
_PERIOD = re.compile(
    rf"{_START}(?:{_SAMPLING}+(?:period|interval)|dt)"
    rf"[\W_]*?(?P<before>[mu]?s)?[^\w-]*?{_NUMBER}(?: ?(?P<after>[mu]?s)(?:ec)?\b|(?=\s*$))",
    re.IGNORECASE,
)
_HERTZ = re.compile(rf"(?<![\w.]){_NUMBER} ?(?P<before>)(?P<after>k?hz)\b", re.IGNORECASE)
_OTHER_HERTZ = re.compile(
    r"filt|[lh]pf|pass|band|\bbw\b|cut|notch|mains|pwm|motor|vibr|sine|mag|gps|gnss|baro|clock"
    r"|i2c|spi\b",
    re.IGNORECASE,
)
_SIZES = {"khz": 1e3, "s": 1.0, "ms": 1e-3, "us": 1e-6}


def labelled_rate_hz(titles: list[str]) -> float | None:
    """If the titles give one, and only one, as a rate or as a period with its unit."""
    rates = [_value(match) for line in titles for match in _RATE.finditer(line)]
    periods = [match for line in titles for match in _PERIOD.finditer(line) if _unit(match)]
    return _only(rates or [1 / period for match in periods if (period := _value(match))])


def mentioned_rate_hz(titles: list[str]) -> float | None:
    """As in "MPU6050 at 100 Hz". It may be something else's, so it never overrules a time."""
    lines = [line for line in titles if not _OTHER_HERTZ.search(line)]
    return _only([_value(match) for line in lines for match in _HERTZ.finditer(line)])


def _unit(match: re.Match[str]) -> str:
    return (match["after"] or match["before"] or "").lower()


def _value(match: re.Match[str]) -> float:
    return float(match["number"].replace(",", ".")) * _SIZES.get(_unit(match), 1.0)


def _only(rates: list[float]) -> float | None:
    return rates[0] if len(set(rates)) == 1 and 0.01 <= rates[0] <= 1e6 else None
