"""The campaign's results: rates by ingredient, the worst seeds, and a table of every check."""

import csv
from collections import Counter, defaultdict
from typing import TextIO

from benchmarks.campaign.properties import PROPERTIES, Check
from benchmarks.campaign.search import Outcome

WORST_SEEDS = 5
_UNREMARKABLE = ("none", "plain", "aligned", "auto", "usual")


def broken(outcomes: list[Outcome], name: str) -> tuple[int, int]:
    """The runs that break a property, and those that it applies to."""
    worst = [check for outcome in outcomes if (check := outcome.worst(name))]
    return sum(check.is_broken for check in worst), len(worst)


def described(ingredients: dict[str, str]) -> str:
    return " ".join(
        f"{name}={value}"
        for name, value in ingredients.items()
        if value not in _UNREMARKABLE and name != "half" and (name, value) != ("gyro", "sound")
    )


def figures(check: Check) -> str:
    if check.property == "findings":
        return check.subject
    return f"{check.subject} {check.value:.1f}°, limit {check.limit:.1f}°"


def print_rates(outcomes: list[Outcome]) -> None:
    groups = defaultdict(list)
    for outcome in outcomes:
        for ingredient in outcome.ingredients.items():
            groups[ingredient].append(outcome)
    order = list(dict.fromkeys(name for name, _ in groups))
    print(f"{'Broken, % of runs':<26}{'runs':>6}" + "".join(f"{name:>10}" for name in PROPERTIES))
    for name, value in sorted(groups, key=lambda key: (order.index(key[0]), key[1])):
        _print_row(f"{name}={value}", groups[name, value])
    _print_row("all", outcomes)


def _print_row(label: str, outcomes: list[Outcome]) -> None:
    counts = (broken(outcomes, name) for name in PROPERTIES)
    cells = (f"{100 * count / total:.1f}" if total else "-" for count, total in counts)
    print(f"{label:<26}{len(outcomes):>6}" + "".join(f"{cell:>10}" for cell in cells))


def print_worst(outcomes: list[Outcome]) -> None:
    for name in PROPERTIES:
        own = [check for outcome in outcomes for check in outcome.checks if check.property == name]
        totals = Counter(check.subject for check in own)
        counts = Counter(check.subject for check in own if check.is_broken)
        print("\n{}: {} of {} runs".format(name, *broken(outcomes, name)))
        print("  " + "; ".join(f"{s} {n}/{totals[s]}" for s, n in counts.most_common()))
        worst = [(c, each) for each in outcomes if (c := each.worst(name)) and c.is_broken]
        worst.sort(key=lambda pair: pair[0].limit - pair[0].value)
        for check, outcome in worst[:WORST_SEEDS]:
            print(f"  {outcome.seed:>7}  {figures(check)}: {described(outcome.ingredients)}")


def write_csv(outcomes: list[Outcome], file: TextIO) -> None:
    """A row for each check. A run breaks a property if any of that property's rows is broken."""
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.ingredients)
    table = csv.DictWriter(file, ["seed", *Check._fields, "broken", *names])
    table.writeheader()
    for seed, ingredients, checks in outcomes:
        for check in checks:
            verdict = {"seed": seed, "broken": int(check.is_broken)}
            table.writerow(verdict | check._asdict() | ingredients)
