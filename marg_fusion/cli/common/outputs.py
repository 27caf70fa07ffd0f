"""What commands print and write: figures on stdout, everything else on stderr."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from marg_fusion.analysis.plotting import PLOT_SUFFIXES
from marg_fusion.analysis.tallies import with_count
from marg_fusion.errors import MargFusionError
from marg_fusion.pipeline.findings.wording import Finding

Item = TypeVar("Item")


def add_report_arguments(parser: argparse.ArgumentParser, *, plot: bool = True) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    if plot:
        parser.add_argument(
            "--plot", type=_plot_path, metavar="FILE", help="save a plot, as .png, .svg or .pdf"
        )


def _plot_path(text: str) -> Path:
    if Path(text).suffix.lower() not in PLOT_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in {', '.join(PLOT_SUFFIXES)}")
    return Path(text)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would harm another file."""
    sources = [path for path in inputs if path is not None and path.exists()]
    # The folder of a bag that was named by its metadata.yaml is an input too.
    sources += [path.parent for path in sources if path.name == "metadata.yaml"]
    taken: set[Path] = set()
    for output in filter(None, outputs):
        place = output.resolve()
        for source in sources:
            if _would_harm(place, source.resolve()):
                raise MargFusionError(
                    f"writing {output} would overwrite or alter the input {source}; choose "
                    "another name"
                )
        if place in taken:
            raise MargFusionError(f"two outputs are both named {output}; rename one")
        if not place.parent.is_dir():
            raise MargFusionError(f"cannot write {output}: create the folder {output.parent} first")
        if place.is_dir() and (output.suffix or any(place.iterdir())):
            raise MargFusionError(f"{output} is a folder already; remove it or choose another name")
        if output.exists() and not (output.is_file() or output.is_dir()):
            raise MargFusionError(f"{output} is a device or a pipe; name a file")
        taken.add(place)


def _would_harm(output: Path, source: Path) -> bool:
    if output.exists() and (output.samefile(source) or output in source.parents):
        return True
    is_bag_file = output.suffix in (".mcap", ".db3", ".zstd", ".bag") or output.stem == "metadata"
    in_source = output.parent == source and is_bag_file
    return in_source or (output.name == "metadata.yaml" and output.parent == source.parent)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. The bar shows on a terminal, on long work."""
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(
        desc=label, total=1.0, bar_format=layout, delay=0.5, leave=False, disable=None
    ) as bar:
        yield lambda share: bar.update(min(share, 1.0) - bar.n)


def progress(items: Collection[Item], label: str) -> Iterator[Item]:
    with progress_bar(label) as show:
        for done, item in enumerate(items, 1):
            yield item
            show(done / len(items))


def report(arguments: argparse.Namespace, figures: Mapping[str, Any], text: str) -> None:
    print(json.dumps(_plain(figures), indent=2) if arguments.json else text)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned text: the first column to the left, and the others to the right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def print_findings(findings: Iterable[Finding], prefix: str = "") -> None:
    for finding in findings:
        print(f"warning: {prefix}{with_count(finding)}", file=sys.stderr)
