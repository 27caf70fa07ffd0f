"""Every released name still works. test/nodes/released has those that need ROS."""

import argparse
import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

from release_support import KINDS, each_release, lines_of, names_of

from marg_fusion import FILTERS, create_filter, fuse
from marg_fusion.cli.main import _parser

ROOT = Path(__file__).resolve().parents[2]
AT_REST = ([0.0, 0.01], [[0.0, 0.0, 0.0]] * 2, [[0.0, 0.0, 9.8]] * 2, [[0.0, 0.4, -0.9]] * 2)
# Listed because these commands' help mentions the flag. They run no filter, and never took it.
NEVER_TAKEN = {(command, "--gain") for command in ("allan", "calibrate", "doctor", "walk")}


def library_object(path):
    owner, _, attribute = path.partition(".")
    if owner == "live":
        return getattr(create_filter(), attribute)
    if owner == "Estimate" and attribute:
        return getattr(fuse(*AT_REST), attribute)
    return resolve_name(f"marg_fusion.{path}")


@each_release
def test_every_line_is_of_a_kind_that_is_tested(release):
    known = re.compile("|".join(KINDS.values()))
    assert [line for line in lines_of(release) if not known.fullmatch(line)] == []


@each_release
def test_library_names_and_arguments(release):
    arguments = {}
    for path, name, place in names_of(release, "library"):
        library_object(path)
        if name:
            arguments.setdefault(path, {})[name] = place
    for path, places in arguments.items():
        signature = inspect.signature(library_object(path))
        assert places.keys() <= signature.parameters.keys(), path
        signature.bind(**places)  # By keyword, and nothing else has become required.
        in_order = sorted((name for name in places if places[name]), key=lambda n: int(places[n]))
        assert signature.bind_partial(*in_order).arguments == {name: name for name in in_order}


@each_release
def test_filter_parameters(release):
    for filter_name, name in names_of(release, "filter parameter"):
        default = {p.name: p.default for p in FILTERS[filter_name].parameters}[name]
        assert fuse(*AT_REST, filter_name, **{name: default}).orientation.shape == (2, 4)


@each_release
def test_flags(release):
    flags = {}
    for command, flag in set(names_of(release, "flag")) - NEVER_TAKEN:
        flags.setdefault(command, set()).add(flag)
    for command, released in flags.items():
        (commands,) = (
            a for a in _parser([command])._actions if isinstance(a, argparse._SubParsersAction)
        )
        # By exact name: argparse would let a longer flag stand in for one that is gone.
        assert released - commands.choices[command]._option_string_actions.keys() == set(), command


@each_release
def test_installed_files(release):
    """test_packaging.py holds that whatever is in these folders is installed."""
    assert [
        name for (name,) in names_of(release, "installed file") if not (ROOT / name).is_file()
    ] == []
