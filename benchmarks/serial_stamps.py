"""Stamp errors of the serial bridge on a simulated link: USB batches and a drifting clock."""

import itertools

import numpy as np

from marg_fusion.boards.stamps.stamper import Stamper
from marg_fusion.protocols.decoder import Decoder, Sample

BATCH_S = 0.016
DRIFT_PPM = 100.0
WAKE_UP_S = 0.0003  # Mean of the host's exponential delay.
LEVEL = Sample((0.0, 0.0, 0.0), (0.0, 0.0, 9.8), None)


def clock(tick_s=1e-6, wraps_s=()):
    decoder = Decoder({})
    decoder.clock_tick_s, decoder.clock_wraps_s = tick_s, wraps_s
    return decoder


def arrivals(true_s, batch_s=BATCH_S, seed=0):
    random = np.random.default_rng(seed)
    phase_s = random.uniform(0.0, batch_s)
    batches, batch_of = np.unique(np.ceil((true_s + phase_s) / batch_s), return_inverse=True)
    woken_s = batches * batch_s - phase_s + random.exponential(WAKE_UP_S, len(batches))
    return np.maximum.accumulate(woken_s)[batch_of]


def stamp(stamper, samples, arrivals_s):
    """Feed samples as the bridge would, with its empty reads, and return the stamped ones."""
    stamped, now_s = [], arrivals_s[0]
    pairs = zip(map(float, arrivals_s), samples, strict=True)
    for arrival_s, batch in itertools.groupby(pairs, key=lambda pair: pair[0]):
        while (now_s := now_s + 0.05) < arrival_s:
            stamped += stamper.add([], now_s)
        stamped += stamper.add([sample for _, sample in batch], now_s := arrival_s)
    return stamped + stamper.flush()


def errors_s(rate_hz, tick_s, drift_ppm, duration_s, seed=0):
    """Stamp minus true time of each sample. A `tick_s` of None is a board with no clock."""
    board_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    true_s = board_s / (1 + drift_ppm / 1e6)
    samples = [LEVEL] * len(board_s)
    if tick_s:
        readings = (np.floor(board_s / tick_s + 0.37) * tick_s).tolist()
        samples = [LEVEL._replace(clock_s=reading) for reading in readings]
    stamped = stamp(Stamper(clock(tick_s or 1e-6)), samples, arrivals(true_s, seed=seed))
    return np.array([stamp_s for stamp_s, _ in stamped]) - true_s


def main():
    print(f"{BATCH_S * 1e3:g} ms batches, ±{DRIFT_PPM:g} ppm, 300 s; the worst of 4 runs, in ms")
    print("Step: error of the time between stamps. Spread: deviation of stamp minus true time.")
    print("    Hz   clock  step RMS  step max  after 2 s  spread  after 150 s")
    for rate_hz, tick_s in itertools.product((10, 50, 100, 125, 200, 400, 1000), (1e-3, None)):
        rows = []
        for seed, sign in enumerate((1, -1, 1, -1)):
            errors = errors_s(rate_hz, tick_s, sign * DRIFT_PPM, 300.0, seed) * 1e3
            steps = np.abs(np.diff(errors))
            rms = np.sqrt(np.mean(steps**2))
            spreads = errors.std(), errors[150 * rate_hz :].std()
            rows.append((rms, steps.max(), steps[2 * rate_hz :].max(), *spreads))
        rms, most, later, spread, settled = np.max(rows, axis=0)
        kind = "1 ms" if tick_s else "none"
        print(
            f"{rate_hz:6}{kind:>8}{rms:10.3f}{most:10.3f}{later:11.3f}{spread:8.3f}{settled:13.3f}"
        )


if __name__ == "__main__":
    main()
