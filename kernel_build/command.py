"""The `build_ext` command: the kernels compiled, or else a working install and one line on why."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.command.install_lib import install_lib

from kernel_build.hints import hinted
from kernel_build.linker import link

DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}
# No -ffast-math, which removes NaN checks, and no -march=native, which ties a wheel to one CPU.
COMPILER_FLAGS = [
    "-O3",
    "-g0",
    "-fno-math-errno",
    "-fno-wrapv",  # Python's own -fwrapv keeps loops over `int` indices from being vectorised.
    "--param=max-completely-peel-times=12",  # GCC would unroll 14 cells, and not vectorise them.
    "-w",
]
# Its source is made at build time, so that reading the package's metadata costs nothing.
KERNELS = Extension("marg_fusion.pipeline._kernels", [], extra_compile_args=COMPILER_FLAGS)


class BuildKernels(build_ext):
    def run(self) -> None:
        # pip would build in a throw-away folder, and the next build would start from nothing.
        lasting = self.distribution.get_command_class("build")(self.distribution)
        lasting.build_base = self.get_finalized_command("build").build_base
        lasting.ensure_finalized()
        if getattr(self, "editable_mode", False):
            self.build_lib = lasting.build_platlib
        folder = Path(lasting.build_base, f"kernels.{sys.implementation.cache_tag}")
        folder.mkdir(parents=True, exist_ok=True)
        log = folder / "log.txt"
        (extension,) = self.extensions
        built = Path(self.build_lib, self.get_ext_filename(extension.name))
        outputs = [built, Path(self.get_ext_fullpath(extension.name))]
        for output in outputs:
            _remove_extensions(output.parents[1], but="_kernels")
        try:
            with _output_to(log):
                extension.sources = [_translate(extension.name, folder)]
                super().run()
        except Exception as error:  # Cython and the compiler have many ways to fail.
            for output in outputs:  # An earlier build's would not match the source.
                output.unlink(missing_ok=True)
            self.extensions = self.distribution.ext_modules[:] = []
            details = log.read_text(encoding="utf-8", errors="replace")
            if os.environ.get("MARG_FUSION_MUST_COMPILE"):
                raise SystemExit(f"{details}The kernels did not compile: {error}") from None
            print(
                f"marg_fusion: the filters will run uncompiled: {_reason(error, details)}"
                + (f" (see {log.resolve()})" if details else ""),
                file=sys.stderr,
            )


class InstallLibrary(install_lib):
    def run(self) -> None:
        _remove_extensions(Path(self.install_dir, "marg_fusion"))
        super().run()


def _remove_extensions(package: Path, but: str = "") -> None:
    """colcon installs over the last build, whose extensions Python would prefer to new source."""
    for path in package.rglob("*.so"):
        if path.name.partition(".")[0] != but:
            path.unlink()


def _translate(name: str, folder: Path) -> str:
    """Make the C file, and return its path. If nothing has changed it keeps its date."""
    import Cython
    from Cython.Build import cythonize

    directives = dict(DIRECTIVES)
    if not Cython.__version__.startswith("0."):
        directives["cpow"] = True  # As before Cython 3: a power of two floats is not complex.
    settings = f"# Made for Cython {Cython.__version__}, {directives}, {COMPILER_FLAGS}"
    text = f"#\n{settings}\n{link(Path(name.partition('.')[0]))}"
    source = folder / "_kernels.pyx"
    if not source.exists() or source.read_text(encoding="utf-8") != text:
        source.with_suffix(".c").unlink(missing_ok=True)
        source.write_text(text, encoding="utf-8")
    (translated,) = cythonize(
        [Extension(name, [str(source)])], compiler_directives=directives, quiet=True
    )
    text, target = hinted(Path(translated.sources[0]).read_text("utf-8")), folder / "hinted.c"
    if not target.exists() or target.read_text("utf-8") != text:
        target.write_text(text, "utf-8")
    return str(target)


def _reason(error: Exception, details: str) -> str:
    """The first error that Cython or the compiler printed, or else the exception."""
    printed = re.search(r"(?:error: |^\S+\.pyx:\d+:\d+: )(.+)", details, re.MULTILINE)
    return printed[1] if printed else " ".join(str(error).split())


@contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Send standard error to a file, that of child processes too."""
    sys.stderr.flush()
    saved = os.dup(2)
    with log.open("wb") as file:
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(saved, 2)
            os.close(saved)
