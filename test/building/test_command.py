"""A build ends compiled, or uncompiled with one line that says why."""

import pytest

KERNEL = "import cython\n@cython.ccall\ndef twice(x: float) -> float:\n    return 2.0 * x\n"
PROGRAM = """
from marg_fusion.kernel import twice
from marg_fusion.pipeline.compiled import COMPILED, compiled
print(COMPILED, compiled(twice)(2.0))
"""


@pytest.mark.parametrize(
    ("extra", "environment", "reason"),
    [
        ("", {"CC": "/no/such/compiler"}, "/no/such/compiler"),
        ("", {"CFLAGS": "-include no_such_header.h"}, "no_such_header.h"),
        ("@cython.cfunc\ndef f() -> float:\n    return twice(1.0, 2.0)\n", {}, "arguments"),
        ("@cython.cfunc\ndef f() -> None:\n    global x\n", {}, "cannot rebind"),
    ],
    ids=["no compiler", "compiler", "Cython", "linker"],
)
def test_a_failure_leaves_a_working_package(project, extra, environment, reason):
    project.write(kernel=KERNEL + extra)
    built = project.build(**environment)
    (line,) = built.stderr.splitlines()
    assert built.returncode == 0
    assert "uncompiled" in line and reason in line
    assert project.python("-c", PROGRAM).stdout == "False 4.0\n"


def test_a_developer_can_have_the_failure_stop_the_build(project):
    project.write(kernel=KERNEL + "def (")
    built = project.build(MARG_FUSION_MUST_COMPILE="1")
    assert built.returncode == 1
    assert "kernel.py" in built.stderr


def test_only_a_changed_kernel_is_compiled_again_and_nothing_stale_stays(project):
    project.write(kernel=KERNEL)
    (project.folder / "marg_fusion/kernel.so").write_text("An earlier release's extension.")
    project.build()
    project.write(kernel=KERNEL + "# A comment.\nPLAIN = 1\n")
    assert project.build(CC="false").stderr == ""
    assert project.python("-c", PROGRAM).stdout == "True 4.0\n"
    project.write(kernel=KERNEL.replace("2.0", "3.0"))
    project.build(CC="false")
    assert project.extensions() == []
    assert project.python("-c", PROGRAM).stdout == "False 6.0\n"


def test_an_install_over_an_earlier_one_drops_its_extensions(project):
    project.write(kernel=KERNEL)
    site = project.folder / "site"
    (site / "marg_fusion").mkdir(parents=True)
    (site / "marg_fusion/kernel.so").touch()
    installed = project.python("setup.py", "install_lib", "--install-dir", site, CC="false")
    assert installed.returncode == 0, installed.stderr
    assert (site / "marg_fusion/kernel.py").exists()
    assert project.extensions() == []


def test_reading_the_metadata_compiles_nothing(project):
    project.write(kernel=KERNEL)
    result = project.python("setup.py", "egg_info")
    assert result.returncode == 0, result.stderr
    assert [*project.folder.rglob("*.pyx"), *project.folder.rglob("*.c")] == []
