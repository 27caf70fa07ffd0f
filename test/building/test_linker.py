"""Linked code means what its modules meant, or the linker refuses it."""

import pytest

from kernel_build.linker import LinkError, link

HEAD = "import math\nfrom math import inf, sqrt\nfrom typing import Final\nimport cython\n"
FIRST = """
SIZE: Final = 2
GAIN: Final = -2.0
TILT_RAD: Final = math.radians(30)
DOWN: Final = (0.0, 0.0, GAIN / 2)
NAMES = {"first": 1}

@cython.cfunc
def scaled(x: float) -> float:
    return GAIN * x

@cython.cclass
class Member:
    cells: cython.double[SIZE * SIZE]
    weight: float

    def __init__(self, weight: float) -> None:
        self.cells = [1.5] * (SIZE * SIZE)
        self.weight = weight

    @cython.cfunc
    def total(self) -> float:
        return scaled(self.weight)
"""
SECOND = """
from marg_fusion import z_first as first
from marg_fusion.relay import Member as Base
from marg_fusion.z_first import DOWN, NAMES, scaled as first_scaled

GAIN: Final = 10.0

@cython.cfunc
def scaled(x: float) -> float:
    return GAIN * x

@cython.cfunc
def summed(cells: cython.p_double, count: int) -> tuple[float, bool]:
    total = 0.0
    for cell in range(count):
        total += cells[cell]
    return total, total > 0.0

@cython.cclass
class Member(Base):
    @cython.cfunc
    def total(self) -> float:
        largest = 1.0 + max(self.cells[0] ** 2, self.weight)
        return scaled(largest)

@cython.cfunc
def heavier(a: Base, b: Base | None) -> Base:
    return a if b is None or a.weight > b.weight else b

@cython.cfunc
def shadowed(GAIN: float) -> float:
    sqrt = 3.0
    return GAIN * sqrt

@cython.ccall
def results(x: float, count: int) -> list[object]:
    bank: list[Base] = [Base(1.0), Member(3.0)]
    member: Base
    totals = []
    for member in bank:
        totals.append(member.total())
    return [
        totals, scaled(x), first_scaled(x), first.scaled(x), first.GAIN**2, first.TILT_RAD,
        count / first.SIZE, 1 / 2, x**0.5, sqrt(x), math.cos(x), min(x, inf), DOWN, shadowed(x),
        summed(member.cells, 4), heavier(member, None).weight, [GAIN for GAIN in (1, 2)], GAIN,
        NAMES is first.NAMES, x * (count > 2), x * (count < 2),
    ]
"""
COMPARE = """
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.second import results
assert compiled(results) is not results
print(compiled(results)(2.25, 7), results(2.25, 7), sep="\\n")
"""


def test_modules_that_share_names_give_the_uncompiled_results(project):
    relay = "from marg_fusion.z_first import Member"
    project.write(z_first=HEAD + FIRST, second=HEAD + SECOND, relay=relay)
    built = project.build(MARG_FUSION_MUST_COMPILE="1")
    assert built.returncode == 0, built.stderr
    result = project.python("-c", COMPARE)
    assert result.stderr == ""
    compiled, uncompiled = result.stdout.splitlines()
    assert compiled == uncompiled
    assert compiled.startswith("[[-2.0, 40.0], 22.5, -4.5, -4.5, 4.0,")


FUNCTION = "@cython.cfunc\ndef f() -> float:\n    return A\n"
CLASS = "@cython.cclass\nclass C:\n    cells: "


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A: Final = 1\nA: Final = 2\n" + FUNCTION, "bind it only once"),
        ("A = 1\n" + FUNCTION + FUNCTION, "bind it only once"),
        ("from .other import A\n" + FUNCTION, "import it by full name"),
        ("from marg_fusion.pipeline import A\n" + FUNCTION, "has no A"),
        ("A = 1\n@cython.cfunc\ndef f() -> None:\n    global A\n", "cannot rebind A"),
        ("A = 3\n" + CLASS + "cython.double[A]", "must be a Final integer"),
        (CLASS + "cython.double[2][3]", "a flat array"),
        ("class B: ...\n@cython.cclass\nclass C(B): ...", "must be a @cython.cclass"),
    ],
)
def test_source_with_a_doubtful_meaning_is_refused(project, text, message):
    project.write(kernel=HEAD + text)
    with pytest.raises(LinkError, match=message):
        link(project.folder / "marg_fusion")


def test_two_names_never_become_one(project):
    project.write(**dict.fromkeys(("a_b", "a/b"), f"{HEAD}A = 1\n{FUNCTION}"))
    with pytest.raises(LinkError, match="same C name"):
        link(project.folder / "marg_fusion")
