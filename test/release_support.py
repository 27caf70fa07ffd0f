"""The past releases in ../shared/released, and the public names that each lists."""

import re

import pytest

from benchmarks.shared_data import SHARED

RELEASES = sorted(path.parent for path in SHARED.glob("released/*/names.txt"))
NODES = ("fusion_node", "serial_bridge", "body_node")
# The kinds of line in names.txt. Each has a test.
KINDS = {
    "library": r"([\w.]+)(?:\((\w+)(?: at (\d+))?\))?",
    "filter parameter": r"FILTERS\[(\w+)\]\.(\w+)",
    "flag": r"marg-fusion (\S+) (-\S+)",
    "installed file": r"((?:config|launch|rviz)/\S+)",
    "node": rf"({'|'.join(NODES)}) (parameter|publisher|subscriber|service) (\S+) ?(\S*)",
}


def for_each(name, paths):
    """Parametrize a test over files or folders of the releases; it skips if there are none."""
    absent = pytest.param(None, marks=pytest.mark.skip(reason=f"no releases in {SHARED}"))
    cases = [pytest.param(path, id=str(path.relative_to(SHARED / "released"))) for path in paths]
    return pytest.mark.parametrize(name, cases or [absent])


each_release = for_each("release", RELEASES)


def lines_of(release):
    return list(filter(None, (release / "names.txt").read_text(encoding="utf-8").splitlines()))


def names_of(release, kind):
    """The parts of each name of that kind."""
    found = [
        match.groups() for line in lines_of(release) if (match := re.fullmatch(KINDS[kind], line))
    ]
    assert found, f"{release} lists no {kind}"
    return found


def flat_parameters(tree):
    """Those of a loaded parameter file with one section, under their dotted names."""
    (section,) = tree.values()
    flat = {}
    for name, value in section["ros__parameters"].items():
        is_group = isinstance(value, dict)
        flat |= {f"{name}.{key}": value[key] for key in value} if is_group else {name: value}
    return flat
