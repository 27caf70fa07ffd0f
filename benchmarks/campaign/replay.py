"""One seed in full: its ingredients, its checks and a plot."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.campaign import errors, report, windows
from benchmarks.campaign.properties import DEVIATIONS, checks
from benchmarks.campaign.scenario import Scenario
from benchmarks.campaign.source import NEVER
from marg_fusion.analysis.plotting import saved_figure, thinned


def replay(run: Scenario, path: Path, **parameters: Any) -> None:
    recipe, ours = run.recipe, errors.ours(run, **parameters)
    print(f"seed {recipe.seed}: {report.described(recipe.ingredients)}")
    origin = recipe.path.stem if recipe.path else "simulated"
    print(f"{origin}, {run.motion.t[-1]:.0f} s at {run.motion.rate_hz:.0f} Hz")
    if run.mounting_rpy is not None:
        print(f"mounted at roll, pitch and yaw of {np.degrees(run.mounting_rpy).round()}°")
    for name, source in run.sources.items():
        words = [f"shows north {_since(source.north_s)}"]
        if fault := source.fault:
            words.append(f"wrong {_since(fault.from_s)}, right again {_since(fault.until_s)}")
            words.append(f"known to be wrong {_since(fault.told_s)}")
        print(f"{name}: {', '.join(words)}")
    print(f"findings: {', '.join(finding.key for finding in ours.estimate.findings) or 'none'}")
    for check in checks(run, **parameters):
        if check.is_broken or check.property != "findings":
            verdict = "BROKEN" if check.is_broken else "holds"
            print(f"{verdict:<8}{check.property:<10}{report.figures(check)}")
    others = {f"without {k}": errors.ours(run.without(k), **parameters) for k in run.sources}
    if run.mounting_rpy is not None:
        others["aligned"] = errors.ours(run.aligned(), **parameters)
    _plot(run, ours, others | {"VQF": errors.of_vqf(run)}, path)
    print(f"wrote {path}")


def _since(time_s: float) -> str:
    return f"from {time_s:.0f} s" if time_s < NEVER else "never"


def _plot(run: Scenario, ours: errors.Errors, others: dict, path: Path) -> None:
    t, has_north = thinned(run.motion.t), bool(windows.north_sources(run))
    with saved_figure(path, 4, size=(11, 10), sharex=True) as (figure, axes):
        heading, tilt, bias, motion = axes[:, 0]
        figure.suptitle(f"{run.recipe.seed}: {report.described(run.recipe.ingredients)}", wrap=True)
        for label, each in ({"ours": ours} | others).items():
            style = {"color": "black", "zorder": 3} if each is ours else {}
            angle = each.from_north if has_north else each.drifts[0]
            heading.plot(t, thinned(angle), label=label, **style)
            tilt.plot(t, thinned(each.tilt), **style)
        scored = windows.tilt_rows(run), windows.heading_rows(run)
        for panel, deviation, rows in zip((tilt, heading), ours.deviations, scored, strict=True):
            panel.set_ylim(panel.get_ylim())
            bound, whole = DEVIATIONS * thinned(deviation), panel.get_xaxis_transform()
            panel.fill_between(t, -bound, bound, alpha=0.15, label="three deviations")
            unscored = {"color": "grey", "alpha": 0.2, "label": "not compared"}
            panel.fill_between(t, 0, 1, ~thinned(rows), transform=whole, **unscored)
        bias.plot(t, thinned(np.degrees(ours.estimate.gyro_bias)), label=list("xyz"))
        motion.plot(t, thinned(np.degrees(run.motion.yaw)), label="true yaw")
        at_rest = {
            "transform": motion.get_xaxis_transform(),
            "alpha": 0.2,
            "label": "taken as rest",
        }
        motion.fill_between(t, 0, 1, thinned(ours.estimate.at_rest), **at_rest)
        heading.set_ylabel("heading error (°)" if has_north else "heading drift (°)")
        tilt.set_ylabel("tilt error (°)")
        bias.set_ylabel("estimated bias (°/s)")
        motion.set(xlabel="time (s)", ylabel="°")
        for panel in (heading, bias, motion):
            panel.legend(loc="upper left", ncol=4)
