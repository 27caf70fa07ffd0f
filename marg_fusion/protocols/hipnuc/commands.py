"""Sets the rate of a HiPNUC, and adds packet 0x91 where that disturbs no other reader.

No query for them is common to all firmware, so they are learnt, and a change checked, by listening.
"""

import itertools
import math
import statistics
from collections.abc import Generator, Iterable, Iterator

from marg_fusion.errors import ParameterError
from marg_fusion.protocols import changes
from marg_fusion.protocols.changes import LISTENING_S
from marg_fusion.protocols.hipnuc.decoder import HEADER_SIZE, HipnucDecoder, Survey
from marg_fusion.protocols.hipnuc.packets import PACKET_SIZES, TAG
from marg_fusion.protocols.spec import Command, Setup

_PACKET_NAMES = ("HI91", "IMU91")  # The second is that of firmware up to 1.5.4.
_STRAY_BYTES = 50  # More, in no frame, are an output such as NMEA and not a command's answer.
_RESTART_S = 2.0
_USUAL_RATES_HZ = (1, 2, 5, 10, 20, 25, 50, 100, 200, 400)
_RATE_TOLERANCE = 0.03


def configure(decoder: HipnucDecoder, setup: Setup) -> Iterator[Command]:
    is_old = decoder.commands == "at"
    yield _ask(decoder, "AT+EOUT=1" if is_old else "LOG ENABLE")  # Neither is stored.
    has_answered = not decoder.awaits_ok
    survey = yield from _listen(decoder)
    if not survey.frames and (is_old or not has_answered):
        raise ParameterError(
            "it sends nothing, so its settings are unknown; check the baud rate and hipnuc.commands"
        )
    if is_old:
        yield from _configure_by_at(decoder, survey, setup)
    else:
        yield from _configure_by_log(decoder, survey, setup)


def _configure_by_log(decoder: HipnucDecoder, survey: Survey, setup: Setup) -> Iterator[Command]:
    """Each packet has a period of its own. It applies at once, and lasts only if it is saved."""
    rate_hz = setup.rate_hz
    if _sends(survey, rate_hz):
        changes.announce_no_change(decoder)
        return
    if not survey.clock_ms and survey.other_bytes > _STRAY_BYTES and not setup.is_sole_reader:
        if not survey.with_readings:
            raise ParameterError(f"its outputs lack packet 0x91, and {changes.NEEDS_SOLE_READER}")
        decoder.notes.append(
            f"The board sends its readings in packet {_listed(survey.with_readings)}, and is left "
            "at that packet's rate. If no other program reads it, sole_reader adds packet 91 at "
            f"{rate_hz} Hz. Older firmware needs at for hipnuc.commands."
        )
        return
    _need_room(
        setup, (HEADER_SIZE + PACKET_SIZES[TAG]) * rate_hz + survey.other_bytes / LISTENING_S
    )
    old_hz = _rate_hz(survey) if survey.clock_ms else 0
    undo = [_period_command(name, old_hz) for name in _PACKET_NAMES]  # As the vendor's file does.
    news = [f"packet 0x91 from {old_hz} to {rate_hz} Hz"]
    changes.announce(decoder, "hipnuc", news, map(_line, (*undo, "SAVECONFIG")))
    for name in _PACKET_NAMES:
        yield _ask(decoder, _period_command(name, rate_hz))
        if _sends((yield from _listen(decoder)), rate_hz):
            break
        yield _ask(decoder, _period_command(name, old_hz))
    else:
        decoder.advice["refused"] = (
            f"The HiPNUC did not send packet 0x91 at {rate_hz} Hz, so nothing was saved. Older "
            "firmware needs at for hipnuc.commands. Or else take configure_rate from its manual."
        )
        return
    yield _ask(decoder, "SAVECONFIG", 2.0)
    if decoder.awaits_ok:
        decoder.advice["refused"] = (
            "The HiPNUC did not acknowledge SAVECONFIG, so it may forget the change at power-off. "
            "Save it with the vendor's tool."
        )


def _configure_by_at(decoder: HipnucDecoder, survey: Survey, setup: Setup) -> Iterator[Command]:
    """One frame holds all packets. Each command is stored at once; the rate needs a restart."""
    rate_hz, old_hz, tags = setup.rate_hz, _rate_hz(survey), survey.tags
    if setup.is_sole_reader and TAG not in tags:
        if unknown := [tag for tag in tags if tag not in PACKET_SIZES]:
            raise ParameterError(
                f"its packet {unknown[0]:#04x} hides the rest of its list, which would be lost; "
                "select 0x91 with the vendor's tool"
            )
        tags = [*tags, TAG]
    elif not survey.with_readings:
        raise ParameterError(f"its packets lack the readings, and {changes.NEEDS_SOLE_READER}")
    if (tags, old_hz) == (survey.tags, rate_hz):
        changes.announce_no_change(decoder)
        return
    _need_room(setup, (HEADER_SIZE + sum(PACKET_SIZES.get(tag, 0) for tag in tags)) * rate_hz)
    news, lines, undo = [], [], []
    if tags != survey.tags:
        news.append(f"packets from {_listed(survey.tags)} to {_listed(tags)}")
        lines.append(f"AT+SETPTL={_listed(tags)}")
        undo.append(f"AT+SETPTL={_listed(survey.tags)}")
    if old_hz != rate_hz:
        news.append(f"rate {old_hz} to {rate_hz} Hz, with a restart")
        lines += [f"AT+ODR={rate_hz}", "AT+RST"]
        undo += [f"AT+ODR={old_hz}", "AT+RST"]
    changes.announce(decoder, "hipnuc", news, map(_line, undo))
    yield from _order_by_at(lines)
    after = yield from _listen(decoder)
    if not (set(after.tags) >= set(tags) and _has_rate(after, rate_hz)):
        # The vendor's tools select 0x91 alone, so some firmware may not mix it with the others.
        yield from _order_by_at(undo)
        decoder.advice["refused"] = (
            f"The HiPNUC did not send packets {_listed(tags)} at {rate_hz} Hz, and was told to go "
            "back. Newer firmware needs log for hipnuc.commands. Or else take configure_rate from "
            "its manual, or select 0x91 alone with the vendor's tool."
        )


def _order_by_at(lines: Iterable[str]) -> Iterator[Command]:
    return (Command(_line(line), _RESTART_S if line == "AT+RST" else 0.3) for line in lines)


def _listen(decoder: HipnucDecoder) -> Generator[Command, None, Survey]:
    decoder.survey = survey = Survey()
    skipped = decoder.skipped_bytes
    yield Command(b"", LISTENING_S)
    survey.other_bytes += decoder.skipped_bytes - skipped
    decoder.survey = None
    return survey


def _rate_hz(survey: Survey) -> int:
    """By the clock of packet 0x91, which ticks in ms and skips lost packets; or else by count."""
    steps_ms = [b - a for a, b in itertools.pairwise(survey.clock_ms) if b > a]
    if steps_ms:
        usual_ms = statistics.median_low(steps_ms)
        mean_ms = statistics.mean(step for step in steps_ms if abs(step - usual_ms) <= 1)
        heard_hz, tolerance = 1000 / mean_ms, _RATE_TOLERANCE
    else:
        heard_hz, tolerance = (len(survey.clock_ms) or survey.frames) / LISTENING_S, math.inf
    usual_hz = min(_USUAL_RATES_HZ, key=lambda hz: abs(math.log(hz / heard_hz)))
    return usual_hz if abs(heard_hz / usual_hz - 1) < tolerance else max(round(heard_hz), 1)


def _sends(survey: Survey, rate_hz: int) -> bool:
    return bool(survey.clock_ms) and _has_rate(survey, rate_hz)


def _has_rate(survey: Survey, rate_hz: int) -> bool:
    return abs(_rate_hz(survey) / rate_hz - 1) < _RATE_TOLERANCE


def _need_room(setup: Setup, bytes_per_s: float) -> None:
    if reason := changes.lack_of_room(setup, bytes_per_s):
        raise ParameterError(reason)


def _ask(decoder: HipnucDecoder, line: str, wait_s: float = 0.3) -> Command:
    decoder.awaits_ok = True
    return Command(_line(line), wait_s, lambda: not decoder.awaits_ok, 2)


def _line(text: str) -> bytes:
    return f"{text}\r\n".encode()


def _period_command(name: str, rate_hz: int) -> str:
    return f"LOG {name} ONTIME {1 / rate_hz if rate_hz else 0:g}"


def _listed(tags: Iterable[int]) -> str:
    return ",".join(f"{tag:02X}" for tag in tags)
