"""Draws scenarios from seeds, and prints the share that breaks each property."""

import argparse
import os
from itertools import islice
from pathlib import Path

import yaml

from benchmarks.campaign import library, report, search
from benchmarks.campaign.recipe import FIRST_HELD_OUT_SEED, is_real
from benchmarks.campaign.replay import replay
from benchmarks.campaign.scenario import scenario
from benchmarks.shared_data import SHARED
from marg_fusion import MargFusionError, create_filter


def _natural(text: str) -> int:
    if not text.isdigit():
        raise argparse.ArgumentTypeError(f"must be a whole number of 0 or more, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks campaign", description=__doc__)
    add = parser.add_argument
    add("--runs", type=_natural, default=1000, help="how many scenarios (default: 1000)")
    add("--first", type=_natural, default=0, help="the first seed, counted within the set")
    add("--jobs", type=_natural, default=1, help="processes; 0 for one on each core")
    add("--held-out", action="store_true", help="the seeds and sources that are kept from tuning")
    words = {"nargs": "+", "action": "extend", "default": [], "metavar": "NAME=VALUE"}
    add("--only", **words, help="ingredients, as in wheels=veer,skid or 'field!=none'")
    add("--set", **words, help="parameters of the filter, as in gyro_bias_stddev=0.01")
    add("--csv", type=Path, metavar="FILE", help="write a row for each check of each run")
    add("--replay", type=_natural, metavar="SEED", help="print and plot this seed alone")
    add("--plot", type=Path, metavar="FILE", help="for --replay (default: out/campaign_SEED.png)")
    return parser


def _replay(seed: int, path: Path | None, parameters: dict) -> None:
    if is_real(seed) and not library.catalogue(seed >= FIRST_HELD_OUT_SEED):
        raise MargFusionError(f"odd seeds need the recordings in {SHARED}; set MARG_FUSION_SHARED")
    path = path or Path(f"out/campaign_{seed}.png")
    path.parent.mkdir(parents=True, exist_ok=True)
    replay(scenario(seed), path, **parameters)


def _search(options: argparse.Namespace, parameters: dict) -> None:
    if options.first >= FIRST_HELD_OUT_SEED and not options.held_out:
        raise MargFusionError(f"seeds from {FIRST_HELD_OUT_SEED} are held out; give --held-out")
    first = options.first % FIRST_HELD_OUT_SEED + FIRST_HELD_OUT_SEED * options.held_out
    if not (chosen := list(islice(search.seeds(first, options.only), options.runs))):
        raise MargFusionError("no seed to run; --only takes ingredients as the table prints them")
    with open(options.csv or os.devnull, "w", encoding="utf-8", newline="") as file:
        outcomes = search.outcomes(chosen, options.jobs or os.cpu_count(), **parameters)
        report.write_csv(outcomes, file)
    if not library.catalogue(options.held_out):
        print(f"No recordings in {SHARED}, so only simulated motions were drawn.")
    print(f"{'Held-out' if options.held_out else 'Tuning'} set, seeds {chosen[0]} to {chosen[-1]}")
    report.print_rates(outcomes)
    report.print_worst(outcomes)


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        pairs = (word.partition("=") for word in options.set)
        parameters = {name: yaml.safe_load(value) for name, _, value in pairs}
        create_filter(**parameters)
        if options.replay is None:
            _search(options, parameters)
        else:
            _replay(options.replay, options.plot, parameters)
    except (MargFusionError, OSError, yaml.YAMLError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
