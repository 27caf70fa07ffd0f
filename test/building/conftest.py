"""A small package in the place of ours, built by our own setup.py."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


class Project:
    def __init__(self, folder):
        self.folder = folder
        for name in ("kernel_build", "resource"):
            shutil.copytree(ROOT / name, folder / name)
        kept = ["setup.py", "package.xml", "marg_fusion/pipeline/compiled.py"]
        self.write(**{"__init__": '__version__ = "1"', "pipeline/__init__": ""})
        for name in kept:
            shutil.copy(ROOT / name, folder / name)

    def write(self, **modules):
        for name, text in modules.items():
            path = self.folder / "marg_fusion" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)

    def python(self, *arguments, **environment):
        environment = {
            **os.environ,
            "MARG_FUSION_MUST_COMPILE": "",
            "PYTHONPATH": "",
            **environment,
        }
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=environment,
            capture_output=True,
            text=True,
        )

    def build(self, **environment):
        return self.python("setup.py", "--quiet", "build_ext", "--inplace", **environment)

    def extensions(self):
        return sorted(self.folder.rglob("*.so"))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)
