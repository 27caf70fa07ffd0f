"""Chooses seeds, and checks their scenarios."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from benchmarks.campaign import library
from benchmarks.campaign.properties import Check, checks
from benchmarks.campaign.recipe import FIRST_HELD_OUT_SEED, draw, is_real
from benchmarks.campaign.scenario import scenario

MOST_MISSES = 20_000  # Seeds in a row without the ingredients.


class Outcome(NamedTuple):
    seed: int
    ingredients: dict[str, str]
    checks: list[Check]

    def worst(self, name: str) -> Check | None:
        """Of one property's checks; None if it does not apply."""
        own = [check for check in self.checks if check.property == name]
        return max(own, key=lambda c: (c.is_broken, c.value - c.limit), default=None)


def seeds(first: int, wanted: Iterable[str] = ()) -> Iterator[int]:
    """Those of `first`'s set that have each of `wanted`: "wheels=veer,skid", "field!=none"."""
    held_out, misses = first >= FIRST_HELD_OUT_SEED, 0
    for seed in range(first, 2**32 if held_out else FIRST_HELD_OUT_SEED):
        can_be_drawn = not is_real(seed) or library.catalogue(held_out)
        if can_be_drawn and all(_has(draw(seed).ingredients, each) for each in wanted):
            misses = 0
            yield seed
        elif (misses := misses + 1) > MOST_MISSES:
            return


def _has(ingredients: dict[str, str], wanted: str) -> bool:
    name, _, values = wanted.partition("=")
    value = ingredients.get(name.removesuffix("!"))
    return value is not None and (value in values.split(",")) != name.endswith("!")


def outcome(seed: int, **parameters: Any) -> Outcome:
    try:
        run = scenario(seed)
        return Outcome(seed, run.recipe.ingredients, checks(run, **parameters))
    except Exception as error:
        raise RuntimeError(f"seed {seed} could not be run: {error}") from error


def outcomes(chosen: Iterable[int], jobs: int = 1, **parameters: Any) -> list[Outcome]:
    check = partial(outcome, **parameters)
    if jobs == 1:
        return list(map(check, chosen))
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(check, chosen, chunksize=8))
