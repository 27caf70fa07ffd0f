"""Runs every benchmark, or those named: python -m benchmarks [NAME ...] [--OPTION ...]"""

import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path


def main() -> int:
    folder = Path(__file__).parent
    available = {path.parent.name: ".__main__" for path in folder.glob("*/__main__.py")} | {
        path.stem: ""
        for path in folder.glob("[a-z]*.py")
        if re.search(r"^def main\(\)", path.read_text(encoding="utf-8"), re.MULTILINE)
    }
    listed = ", ".join(sorted(available))
    named = list(takewhile(lambda word: not word.startswith("-"), sys.argv[1:]))
    names, options = named or sorted(available), sys.argv[1 + len(named) :]
    if options and len(named) != 1:
        sys.exit(f"options go after the name of one benchmark: {listed}")
    if unknown := set(names) - set(available):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}; there are {listed}")
    failed = []
    for name in names:
        print(f"\n== {name} ==", flush=True)
        # A process each, so that one's memory and threads cannot colour the next one's figures.
        call = f"from benchmarks.{name}{available[name]} import main; main()"
        if subprocess.run([sys.executable, "-c", call, *options], check=False).returncode:
            failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
