"""Wakes an Xsens, and adds to its list of outputs."""

from collections.abc import Generator, Iterator, Mapping
from struct import iter_unpack, pack

from marg_fusion.errors import ParameterError
from marg_fusion.protocols import changes
from marg_fusion.protocols.spec import Command, Setup
from marg_fusion.protocols.xsens.decoder import (
    ACCEL,
    CLOCK,
    COUNTER,
    ERROR,
    EVERY_PACKET,
    FASTEST_HZ,
    GO_TO_CONFIG,
    GO_TO_MEASUREMENT,
    GYRO,
    ITEM,
    KIND,
    MAG,
    QUATERNION,
    SET_OUTPUTS,
    SET_STRINGS,
    XsensDecoder,
    frame,
)

Outputs = dict[int, int]  # Rates in Hz, by id.

_ERRORS = {0x04: "bad message", 0x21: "bad parameter"}
_FASTEST_MAG_HZ = 100
_MOST_OUTPUTS = 32
_ANSWER_S = 0.5
_NO_OUTPUTS = bytes(4)  # An empty list would be a question.
_NAMES = {CLOCK: "SampleTimeFine", ACCEL: "Acceleration", GYRO: "RateOfTurn", MAG: "MagneticField"}
_FRAME_BYTES = 5
_BYTES_PER_REAL = (4, 4, 6, 8)  # By number format.
# Every other output is taken for three reals, as most are.
_REALS = {0x0810: 1, QUATERNION: 4, 0x2020: 9, 0x5020: 1, 0x5040: 2, 0x8030: 4}
_BYTES = {0x1010: 12, COUNTER: 2, CLOCK: 4, 0x1070: 4, 0x3010: 4, 0x7010: 94, 0x7030: 4}
_BYTES |= {0x7020: 120, 0xA010: 20, 0xA020: 6}  # The list of satellites is reckoned at 28.
_BYTES |= {0xE010: 1, 0xE020: 4, 0xE080: 4, 0xE090: 2}
_IN_OWN_PACKETS = (0x4040, 0x8040, 0x7010, 0x7020)  # High-rate and GNSS outputs.


def greet(decoder: XsensDecoder) -> Iterator[Command]:
    """Another program may have left the board in its configuration state, where it is silent."""
    frames = decoder.frames
    yield Command(b"", 1.0, lambda: decoder.frames > frames)
    if decoder.frames == frames:
        yield Command(frame(GO_TO_MEASUREMENT))


def configure(decoder: XsensDecoder, setup: Setup) -> Iterator[Command]:
    if setup.rate_hz > FASTEST_HZ:
        raise ParameterError(
            f"parameter 'configure_rate' must be at most {FASTEST_HZ}, not {setup.rate_hz}"
        )
    yield Command(b"", 1.5, lambda: decoder.packets)
    yield _ask(decoder, GO_TO_CONFIG, "GoToConfig")
    restore: list[Command] = []
    try:
        yield from _add_outputs(decoder, setup, restore)
        yield _ask(decoder, GO_TO_MEASUREMENT, "GoToMeasurement")
        yield from _confirm(decoder, setup.rate_hz)
    except ParameterError as error:  # It must measure again, whatever went wrong.
        decoder.advice["refused"] = f"The Xsens keeps its outputs: {error}."
        yield _ask(decoder, GO_TO_CONFIG, "GoToConfig")
        yield from restore
        yield _ask(decoder, GO_TO_MEASUREMENT, "GoToMeasurement")


def unpack_outputs(payload: bytes) -> Outputs:
    pairs = iter_unpack(">HH", payload[: len(payload) // 4 * 4])
    return {identifier: rate_hz for identifier, rate_hz in pairs if identifier}


def pack_outputs(outputs: Mapping[int, int]) -> bytes:
    return b"".join(pack(">HH", *output) for output in outputs.items()) or _NO_OUTPUTS


def bytes_per_second(outputs: Mapping[int, int]) -> int:
    """Times and status words ride in every packet; the other outputs have rates of their own."""
    paced = {i: rate_hz for i, rate_hz in outputs.items() if rate_hz != EVERY_PACKET}
    apart = {i: rate_hz for i, rate_hz in paced.items() if i & KIND in _IN_OWN_PACKETS}
    packets_hz = max((paced[i] for i in paced.keys() - apart), default=0) + sum(apart.values())
    items = sum(_item_bytes(i) * paced.get(i, packets_hz) for i in outputs)
    return _FRAME_BYTES * packets_hz + items


def _item_bytes(identifier: int) -> int:
    kind = identifier & KIND
    return ITEM.size + _BYTES.get(kind, _REALS.get(kind, 3) * _BYTES_PER_REAL[identifier & 3])


def _add_outputs(decoder: XsensDecoder, setup: Setup, restore: list[Command]) -> Iterator[Command]:
    """Add to `restore` what undoes each write."""
    rate_hz = setup.rate_hz
    strings = yield from _overruling_strings(decoder)
    if strings and not setup.is_sole_reader:
        raise ParameterError(f"it sends NMEA sentences instead, and {changes.NEEDS_SOLE_READER}")
    yield _ask(decoder, SET_OUTPUTS, "ReqOutputConfiguration")
    old = _listed(decoder, "it does not list them ({}); use MT Manager")
    needed = {CLOCK: EVERY_PACKET, ACCEL: rate_hz, GYRO: rate_hz}
    needed[MAG] = min(rate_hz, _FASTEST_MAG_HZ)
    ids = {identifier & KIND: identifier for identifier in old}  # Number formats stay.
    new = old | {ids.get(kind, kind): hz for kind, hz in needed.items()}
    if new == old and not strings:
        changes.announce_no_change(decoder)
        return
    if len(new) > _MOST_OUTPUTS:
        raise ParameterError(f"its list of {_MOST_OUTPUTS} is full; turn some off in MT Manager")
    if reason := changes.lack_of_room(setup, bytes_per_second(new)):
        raise ParameterError(reason)
    news, undo = [*_differences(old, new)], [frame(SET_OUTPUTS, pack_outputs(old))]
    if strings:
        news.insert(0, "NMEA output goes off")
        undo.append(frame(SET_STRINGS, strings))
    pause = [frame(GO_TO_CONFIG)] * 2  # A busy board can miss the first.
    changes.announce(decoder, "xsens", news, [*pause, *undo, frame(GO_TO_MEASUREMENT)])
    restore += (Command(command, _ANSWER_S) for command in undo)
    if strings:
        off = bytes(len(_string_types(strings))) + strings[4:]
        yield _ask(decoder, SET_STRINGS, "SetStringOutputType", off)
    yield _ask(decoder, SET_OUTPUTS, "SetOutputConfiguration", pack_outputs(new))
    granted = _listed(decoder, f"it refused {rate_hz} Hz ({{}}); take a rate from its manual")
    if granted != new:
        decoder.advice["refused"] = (
            f"The Xsens departed from what was asked: {'; '.join(_differences(new, granted))}. Set "
            "configure_rate to one in its manual."
        )


def _overruling_strings(decoder: XsensDecoder) -> Generator[Command, None, bytes]:
    """Return the NMEA setting if it holds MTData2 back. The 1-series has none.

    The 600-series can send both, each on a port of its own.
    """
    if decoder.packets:
        return b""
    yield _ask(decoder, SET_STRINGS, "ReqStringOutputType")._replace(complaint="")
    setting = decoder.replies.get(SET_STRINGS + 1, b"")
    return setting if any(_string_types(setting)) else b""


def _string_types(setting: bytes) -> bytes:
    """A bit for each sentence: two bytes, or in the 600-series four and then the rate."""
    return setting[:4]


def _confirm(decoder: XsensDecoder, rate_hz: int) -> Iterator[Command]:
    readings = decoder.readings
    shortfall = yield from changes.hear_shortfall(decoder, rate_hz)
    if decoder.readings == readings:
        raise ParameterError("it accepted the new ones but sent none; use MT Manager")
    if shortfall:
        decoder.advice.setdefault(
            "refused", f"The Xsens sends {shortfall}. Lower configure_rate, or raise its baud rate."
        )


def _ask(decoder: XsensDecoder, message: int, name: str, payload: bytes = b"") -> Command:
    decoder.replies.clear()
    may_refuse = message in (SET_OUTPUTS, SET_STRINGS)
    return Command(
        frame(message, payload),
        _ANSWER_S,
        lambda: message + 1 in decoder.replies or (may_refuse and ERROR in decoder.replies),
        6,
        f"The Xsens did not acknowledge {name}. Check the baud rate and the wire to its RX pin.",
    )


def _listed(decoder: XsensDecoder, refusal: str) -> Outputs:
    if SET_OUTPUTS + 1 not in decoder.replies:
        code = int.from_bytes(decoder.replies[ERROR][:1], "big")
        raise ParameterError(refusal.format(_ERRORS.get(code, f"error {code:#04x}")))
    return unpack_outputs(decoder.replies[SET_OUTPUTS + 1])


def _differences(old: Outputs, new: Outputs) -> Iterator[str]:
    def pace(rate_hz: int | None) -> str:
        return {None: "off", EVERY_PACKET: "every packet"}.get(rate_hz, f"{rate_hz} Hz")

    for identifier in old | new:
        if old.get(identifier) != new.get(identifier):
            name = _NAMES.get(identifier & KIND, f"output {identifier:#06x}")
            yield f"{name} from {pace(old.get(identifier))} to {pace(new.get(identifier))}"
