"""What holds for every decoder, however the bytes are split or spoilt."""

import functools
import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.serial_decoders import FORMATS, create_decoder, messages, readings

COUNT = 12
SYNCH = b"#SYNCH00\r\n"
MARKS = [b"\x55", b"\x55\x51", b"\xfa\xff\x36", b"\xfa\xff\x36\xff", b"\x5a\xa5\x4c\0", b"\xc9"]
MARKS += [b"\xdb", b"\n", b"\r", b",", b"Raw:", b"#A-R=", SYNCH, b"I,", b"nan", b"1e999", b"aX,"]
MARKS += [b"\xfa\x05\x01\0", b"\xfa\x08\0\x40", b"$VNYMR,", b"*", b"\x7e", b"\x7e\x01", b"\x7d"]
garbage = st.lists(st.binary(max_size=40) | st.sampled_from(MARKS), max_size=12).map(b"".join)
quick = settings(max_examples=15)
every_format = pytest.mark.parametrize("name", FORMATS)
stream_of = functools.cache(messages)


def decode(name, *pieces):
    decoder = create_decoder(name)
    samples = [sample for piece in pieces for sample in decoder.feed(piece)]
    return samples, decoder


def inertial(samples):
    return [(sample.gyro, sample.accel) for sample in samples if sample.gyro]


@every_format
def test_the_emulators_readings_come_back(name):
    opening, parts = stream_of(name, COUNT)
    samples, decoder = decode(name, opening, *parts)
    truth = readings(COUNT)
    gyro, accel = np.swapaxes(inertial(samples), 0, 1)
    assert gyro == pytest.approx(np.array([reading.gyro for reading in truth]), abs=0.006)
    assert accel == pytest.approx(np.array([reading.accel for reading in truth]), abs=0.02)
    assert next(s.mag for s in samples if s.mag) == pytest.approx(truth[0].mag, abs=0.06e-6)
    assert (decoder.bad_frames, decoder.advice) == (0, {})


@every_format
@quick
@given(noise=garbage, place=st.floats(0, 1), cuts=st.lists(st.floats(0, 1)), long=st.booleans())
def test_any_split_gives_the_same_samples_and_counts(name, noise, place, cuts, long):
    opening, parts = stream_of(name, COUNT)
    clean = opening + b"".join(parts[:6])
    at = int(place * len(clean))
    data = clean[:at] + noise + b"7" * 1100 * long + clean[at:]
    edges = [0, *sorted(int(cut * len(data)) for cut in cuts), len(data)]
    results = [
        decode(name, data),
        decode(name, *(data[a:b] for a, b in itertools.pairwise(edges))),
        decode(name, *(data[i : i + 1] for i in range(len(data)))),
    ]
    whole, *others = [(s, d.frames, d.bad_frames, d.skipped_bytes) for s, d in results]
    assert others == [whole, whole]


@every_format
@quick
@given(noise=garbage)
def test_decoding_resumes_after_garbage(name, noise):
    opening, parts = stream_of(name, COUNT)
    # Bare binary needs the reply that its decoder asks for; a false length must be outlasted.
    resumption = SYNCH * 2 if SYNCH in opening else b""
    filler = bytes(8200) if name.startswith(("xsens", "vectornav")) else b""
    samples, _ = decode(name, opening, *parts[:3], noise, resumption, *parts[3:], filler)
    expected = inertial(decode(name, opening, *parts)[0])
    assert inertial(samples)[-7:] == expected[-7:]


@every_format
def test_random_bytes_raise_nothing_and_fill_no_buffer(name):
    generator = random.Random(1)
    opening, parts = stream_of(name, COUNT)
    samples, decoder = decode(name, opening)
    mutated = bytearray(b"".join(parts) * 20)
    for _ in range(len(mutated) // 30):
        mutated[generator.randrange(len(mutated))] = generator.randrange(256)
    floods = (mark * (10_000 // len(mark)) for mark in MARKS)
    for data in (bytes(mutated), generator.randbytes(100_000), *floods):
        samples += decoder.feed(data)
        assert decoder.buffered_bytes < 8200
    assert np.isfinite([x for sample in samples for v in sample[:3] if v for x in v]).all()
    assert decode(name, generator.randbytes(100_000))[0] == []


@every_format
def test_a_damaged_frame_costs_only_itself(name):
    opening, parts = stream_of(name, COUNT)
    expected = inertial(decode(name, opening, *parts)[0])
    others = expected[:6] + expected[7:]
    for at in range(len(parts[6]) - 2):
        spoilt = parts[6][:at] + bytes([parts[6][at] ^ 0xC0]) + parts[6][at + 1 :]
        found = inertial(decode(name, opening, *parts[:6], spoilt, *parts[7:], bytes(8200))[0])
        assert [sample for sample in found if sample in others] == others, at
        if name.startswith(("xsens", "hipnuc", "witmotion", "vectornav")):
            assert all(sample in expected for sample in found), at
