"""Reads a WitMotion's registers and adds to them. The names are those of the vendor's REG.h."""

import math
from collections.abc import Generator, Iterator, Mapping
from struct import pack

from marg_fusion.errors import ParameterError
from marg_fusion.protocols import changes
from marg_fusion.protocols.spec import Command, Setup
from marg_fusion.protocols.witmotion.decoder import (
    ACCEL,
    ANGLES,
    FRAME_SIZE,
    GYRO,
    MAG,
    TIME,
    WitMotionDecoder,
)

SAVE, RSW, RRATE, BANDWIDTH, READADDR = 0x00, 0x02, 0x03, 0x1F, 0x27
GYROCALITHR, GYROCALTIME, KEY, CHIP = 0x61, 0x63, 0x69, 0x72
UNLOCK = 0xB588
RATES_HZ = {1: 0.2, 2: 0.5, 3: 1, 4: 2, 5: 5, 6: 10, 7: 20, 8: 50, 9: 100, 10: 125, 11: 200}
BANDWIDTHS_HZ = {0: 256, 1: 184, 2: 94, 3: 44, 4: 21, 5: 10, 6: 5}
FACTORY_GYROCALTIME_MS = 1000
_RATE_CODES = {hz: code for code, hz in RATES_HZ.items() if hz in (10, 20, 50, 100, 200)}
_LAST_RATE_CODE = 0x0D  # Those past 200 Hz stop the stream.
_OUTPUT_NAMES = {TIME: "time", ACCEL: "acceleration", GYRO: "rate", ANGLES: "angles", MAG: "field"}
_ANSWER_S = 0.3

Registers = dict[int, int]


def bit(frame_type: int) -> int:
    """The bit of RSW that turns a frame on."""
    return 1 << (frame_type - TIME)


def greet(decoder: WitMotionDecoder) -> Iterator[Command]:
    if not decoder.tesla_per_count:
        decoder.is_asking_for_chip = True
        yield Command(_write(READADDR, CHIP), _ANSWER_S, lambda: not decoder.is_asking_for_chip, 3)
        decoder.is_asking_for_chip = False


def configure(decoder: WitMotionDecoder, setup: Setup) -> Iterator[Command]:
    rate_hz = setup.rate_hz
    if rate_hz not in _RATE_CODES:
        raise ParameterError(
            f"parameter 'configure_rate' must be 10, 20, 50, 100 or 200, not {rate_hz}"
        )
    old = yield from _read_outputs(decoder)
    can_read = bool(old)
    if not can_read:
        old = yield from _hear_outputs(decoder)
    new = {RSW: _add_outputs(decoder, old[RSW], setup), RRATE: _RATE_CODES[rate_hz]}
    plans = [_plan_bandwidth(decoder, rate_hz)]
    if decoder.stop_gyro_zeroing:
        plans.append(_plan_zeroing(decoder))
    for plan in plans:
        found, wanted = yield from plan
        old, new = old | found, new | wanted
    if writes := {register: value for register, value in new.items() if value != old[register]}:
        changes.announce(
            decoder,
            "witmotion",
            (_describe(register, old[register], value) for register, value in writes.items()),
            _store({register: old[register] for register in writes}),
        )
        yield from map(Command, _store(writes))
        if can_read and not (yield from _reads_back(decoder, writes)):
            return
    else:
        changes.announce_no_change(decoder)
    yield from _await_rate(decoder, rate_hz)


def _write(register: int, value: int) -> bytes:
    return pack("<2sBH", b"\xff\xaa", register, value)


def _store(registers: Mapping[int, int]) -> list[bytes]:
    """The vendor's SDK unlocks before every write."""
    writes = (_write(*pair) for pair in (*registers.items(), (SAVE, 0)))
    return [command for write in writes for command in (_write(KEY, UNLOCK), write)]


def _read(decoder: WitMotionDecoder, first: int) -> Generator[Command, None, Registers]:
    """Return four registers from `first` on, or none if the firmware does not answer."""
    yield Command(b"", _ANSWER_S)  # A late answer to the last question would pass for this one's.
    decoder.registers = ()
    yield Command(_write(READADDR, first), _ANSWER_S, lambda: decoder.registers, 3)
    return dict(enumerate(decoder.registers, first))


def _read_outputs(decoder: WitMotionDecoder) -> Generator[Command, None, Registers]:
    found = yield from _read(decoder, RSW)
    return found if 0 < found.get(RRATE, 0) <= _LAST_RATE_CODE else {}


def _hear_outputs(decoder: WitMotionDecoder) -> Generator[Command, None, Registers]:
    decoder.heard.clear()
    yield Command(b"", changes.LISTENING_S)
    # An 8-bit sum lets a false frame through now and then; a true one comes in every cycle.
    cycles = max(decoder.heard.values(), default=0)
    if not cycles:
        raise ParameterError(
            "it neither sends nor answers, so its settings are unknown; check the baud rate"
        )
    heard_hz = cycles / changes.LISTENING_S
    return {
        RSW: sum(bit(kind) for kind, count in decoder.heard.items() if 2 * count >= cycles),
        RRATE: min(RATES_HZ, key=lambda code: abs(math.log(RATES_HZ[code] / heard_hz))),
    }


def _add_outputs(decoder: WitMotionDecoder, content: int, setup: Setup) -> int:
    def lack_of_room(mask: int) -> str:
        return changes.lack_of_room(setup, mask.bit_count() * FRAME_SIZE * setup.rate_hz)

    content |= bit(ACCEL) | bit(GYRO) | bit(MAG)
    if reason := lack_of_room(content):
        raise ParameterError(reason)
    for kind, loss in (
        (TIME, "stamps come from arrivals"),
        (ANGLES, "the vendor's ROS driver publishes nothing"),
    ):
        if lack_of_room(content | bit(kind)):
            decoder.notes.append(
                f"At {setup.rate_hz} Hz, {setup.baud} baud has no room for the "
                f"{_OUTPUT_NAMES[kind]} output. Without it {loss}."
            )
        else:
            content |= bit(kind)
    return content


def _plan_bandwidth(
    decoder: WitMotionDecoder, rate_hz: int
) -> Generator[Command, None, tuple[Registers, Registers]]:
    """The vendor asks for a bandwidth of at least the rate. It is 21 Hz as shipped."""
    old = yield from _read(decoder, BANDWIDTH)
    if old.get(BANDWIDTH) not in BANDWIDTHS_HZ:
        decoder.notes.append(
            "The WitMotion does not tell its bandwidth, so that is left as it is. If its model has "
            f"that setting, make it {rate_hz} Hz or more with the vendor's tool."
        )
        return {}, {}
    narrowest = max(code for code, hz in BANDWIDTHS_HZ.items() if hz >= rate_hz)
    return old, {BANDWIDTH: min(old[BANDWIDTH], narrowest)}


def _plan_zeroing(
    decoder: WitMotionDecoder,
) -> Generator[Command, None, tuple[Registers, Registers]]:
    """Return the registers as they are, and the writes that stop the zeroing.

    Register 0x63 was once a switch, 1 for off. Now it is how long the rate must change by less than
    GYROCALITHR to be zeroed. The least threshold is below the gyro's noise, so it is never met.
    """
    old = yield from _read(decoder, GYROCALITHR)
    if not old:
        decoder.advice["gyro_zeroing"] = (
            "The WitMotion does not answer for its registers, and they differ by firmware, so gyro "
            "zeroing is left as it is. Turn it off with the vendor's tool."
        )
        return {}, {}
    if old[GYROCALTIME] == 1:
        repair = changes.undo_advice("witmotion", _store({GYROCALTIME: FACTORY_GYROCALTIME_MS}))
        decoder.notes.append(
            "Register 0x63 holds 1: gyro zeroing is off on old firmware, but starts after 1 ms on "
            f"current firmware. If the gyro reads exactly zero at rest, {repair}"
        )
        return {}, {}
    return old, {GYROCALITHR if old[GYROCALTIME] else GYROCALTIME: 1}


def _reads_back(decoder: WitMotionDecoder, wanted: Registers) -> Generator[Command, None, bool]:
    found: Registers = {}
    for register in sorted(wanted):
        if register not in found:
            found |= yield from _read(decoder, register)
    if RSW in found and RSW in wanted:
        found[RSW] |= bit(MAG)  # Six-axis models have none.
    if missed := [f"{r:#04x}" for r, value in wanted.items() if found.get(r) != value]:
        decoder.advice["refused"] = (
            f"The WitMotion did not confirm the change of register {', '.join(missed)}. Check that "
            "the model has that setting, and the wire to its RX pin; then restart the bridge."
        )
    return not missed


def _await_rate(decoder: WitMotionDecoder, rate_hz: int) -> Iterator[Command]:
    """An HWT905 reads a new rate back at once, but keeps the old one until it has been off."""
    while shortfall := (yield from changes.hear_shortfall(decoder, rate_hz)):
        decoder.advice["power_cycle"] = (
            f"The WitMotion sends {shortfall}. Switch it off and on: some models take a new rate "
            "only then. If this lasts, check the wire to its RX pin, or lower configure_rate."
        )
    decoder.advice.pop("power_cycle", None)


def _describe(register: int, old: int, new: int) -> str:
    if register == RSW:
        added = ", ".join(name for kind, name in _OUTPUT_NAMES.items() if bit(kind) & new & ~old)
        return f"outputs gain {added} (mask {old:#x} to {new:#x})"
    if register == BANDWIDTH:
        return f"bandwidth {BANDWIDTHS_HZ[old]} to {BANDWIDTHS_HZ[new]} Hz"
    if register == RRATE:
        return f"rate {RATES_HZ.get(old, 0):g} to {RATES_HZ[new]:g} Hz"
    return f"gyro zeroing off (register {register:#04x} from {old} to {new})"
