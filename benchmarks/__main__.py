"""Runs every benchmark, or those named: python -m benchmarks [NAME ...]"""

import re
import subprocess
import sys
from pathlib import Path


def main() -> int:
    available = [
        path.stem
        for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
        if re.search(r"^def main\(\)", path.read_text(encoding="utf-8"), re.MULTILINE)
    ]
    names = sys.argv[1:] or available
    if unknown := set(names) - set(available):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(available)}")
    failed = []
    for name in names:
        print(f"\n== {name} ==", flush=True)
        # A process each, so that one's memory and threads cannot colour the next one's figures.
        call = f"from benchmarks.{name} import main; main()"
        if subprocess.run([sys.executable, "-c", call], check=False).returncode:
            failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
