"""Samples, or a reference alone, from a text table."""

from collections.abc import Iterator
from pathlib import Path

from marg_fusion.recordings.csv.columns import reference_columns, sensor_columns
from marg_fusion.recordings.csv.samples import Samples
from marg_fusion.recordings.csv.table import find_table
from marg_fusion.recordings.csv.text import read_text
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Recording, Stamps
from marg_fusion.recordings.source import Source
from marg_fusion.rotation import Array


class CsvSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        text = read_text(path, options.encoding)
        table = find_table(text, options.separator)
        columns = sensor_columns(table, options, self.units)
        self._samples = Samples(columns)
        self.units |= columns.units
        self.guesses = self._samples.guesses + self.guesses + columns.guesses

    def _read(self) -> Iterator[Recording]:
        for recording, share_read in self._samples.recordings():
            self.share_read = share_read
            yield recording


def read_csv_reference(path: Path, options: ReadOptions) -> tuple[Stamps, Array, list[str]]:
    """Stamps, quaternions and the guesses made, from a table that need hold nothing else."""
    text = read_text(path, options.encoding)
    table = find_table(text, options.separator)
    columns = reference_columns(table, options)
    samples = Samples(columns)
    return *samples.reference(), samples.guesses + columns.guesses
