"""Compiles the per-sample code with Cython, from the same files that run as plain Python.

The sources use ordinary imports, so they type-check and run under any Cython's shadow module.
The compiler gets a copy in which four things are spelt its way:

- `from math import ...` takes the C library's functions;
- `NAME: Final = 1.5` becomes a C constant, and so is hidden from Python in a compiled module;
- C functions raise nothing, so that no call is followed by a check for exceptions;
- an import of a sibling that has a .pxd becomes a cimport, and an import of any other sibling that
  uses `cython` is pasted in, so that the C compiler can inline it.
"""

import re
import sys
from pathlib import Path

from setuptools import Extension

PACKAGE = Path("marg_fusion")
TRANSLATED = Path("build", "kernels")

SIBLING_IMPORT = re.compile(r"^from (marg_fusion[\w.]*) import (\([^)]*\)|.*)$", re.MULTILINE)
CONSTANT = re.compile(r"^(\w+): Final = (-?\d[\d.e+-]*)(?=\s*(#|$))", re.MULTILINE)
C_FUNCTION = re.compile(r"^( *)(@cython\.(?:cfunc|ccall)\n.*?\) -> )([\w.]+):", re.M | re.S)
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
}
# No -ffast-math, which removes NaN checks, and no -march=native, which ties a wheel to one CPU.
COMPILER_FLAGS = [
    "-O3",
    "-g0",
    "-fno-math-errno",
    # Inline generously: calls between the stages would cost a quarter of the time.
    "--param=max-inline-insns-auto=300",
    "--param=inline-unit-growth=200",
    "--param=large-function-growth=1000",
    "-Wno-unused-function",
    "-Wno-uninitialized",
]


def _as_c_constant(match: re.Match[str]) -> str:
    name, value = match[1], match[2]
    if value.isdigit():
        return f"cdef enum: {name} = {value}"
    return f'cdef extern from *:\n    const double {name} "({value})"'


def _as_noexcept(match: re.Match[str]) -> str:
    indent, signature, result = match.groups()
    result = "cython.void" if result == "None" else result
    return f"{indent}@cython.exceptval(check=False)\n{indent}{signature}{result}:"


def _translate(source: Path, pasted: set[Path]) -> str:
    def resolve(match: re.Match[str]) -> str:
        sibling = Path(*match[1].split(".")).with_suffix(".py")
        if sibling.with_suffix(".pxd").exists():
            return f"from {match[1]} cimport {match[2]}"
        if not sibling.exists() or "\nimport cython" not in sibling.read_text(encoding="utf-8"):
            return match[0]
        if sibling in pasted:
            return ""
        pasted.add(sibling)
        return _translate(sibling, pasted)

    text = source.read_text(encoding="utf-8")
    text = text.replace("\nfrom math import ", "\nfrom libc.math cimport ")
    text = C_FUNCTION.sub(_as_noexcept, CONSTANT.sub(_as_c_constant, text))
    return SIBLING_IMPORT.sub(resolve, text)


def _write_if_changed(path: Path, text: str) -> None:
    """Leave an unchanged file's date alone, so that it is not compiled again."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def _sources() -> list[Path]:
    """The engine, the kernels' base class, and every filter file that derives from it."""
    is_kernel = re.compile(r"^class (Kernel:|\w+\(Kernel\):)", re.MULTILINE)
    filters = sorted(PACKAGE.glob("filters/*.py"))
    kernels = [path for path in filters if is_kernel.search(path.read_text(encoding="utf-8"))]
    return [*kernels, PACKAGE / "pipeline" / "engine.py"]


def extensions() -> list[Extension]:
    """What to compile; nothing where Cython 3 is missing."""
    try:
        import Cython
        from Cython.Build import cythonize

        usable = int(Cython.__version__.split(".")[0]) >= 3
    except ImportError:
        usable = False
    if not usable:
        print("marg_fusion: no Cython 3, so the filters will run uncompiled", file=sys.stderr)
        return []

    for header in PACKAGE.rglob("*.pxd"):
        _write_if_changed(TRANSLATED / header, header.read_text(encoding="utf-8"))
        for package in header.parents[:-1]:
            _write_if_changed(TRANSLATED / package / "__init__.pxd", "")
    modules = []
    for source in _sources():
        translated = TRANSLATED / source.with_suffix(".pyx")
        _write_if_changed(translated, _translate(source, set()))
        name = ".".join(source.with_suffix("").parts)
        modules.append(Extension(name, [str(translated)], extra_compile_args=COMPILER_FLAGS))
    return cythonize(
        modules, include_path=[str(TRANSLATED)], compiler_directives=DIRECTIVES, quiet=True
    )
