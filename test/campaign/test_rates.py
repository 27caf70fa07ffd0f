"""A seeded slice of the campaign, which fails if a rate rises."""

import pytest

pytest.importorskip("vqf")
pytest.importorskip("imufusion")

from benchmarks.campaign import report, search

RUNS = 120  # Of each half.
# The most runs that may break each property: one more than do, as rounding can tip a run.
LIMITS = {
    "simulated": {"no_harm": 7, "near_vqf": 7, "honest": 3, "findings": 11, "mounting": 6},
    "real": {"no_harm": 2, "near_vqf": 7, "honest": 1, "findings": 3, "mounting": 3},
}


@pytest.mark.parametrize("half", LIMITS)
def test_no_rate_rises(half, request):
    if half == "real":
        request.getfixturevalue("shared")
    outcomes = search.outcomes(range(half == "real", 2 * RUNS, 2))
    report.print_worst(outcomes)
    counts = {name: report.broken(outcomes, name) for name in LIMITS[half]}
    assert all(judged > RUNS / 5 for _, judged in counts.values())
    assert {name: n for name, (n, _) in counts.items() if n > LIMITS[half][name]} == {}
