"""Keep the learnt gyro bias and hard iron across restarts."""

import os
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.fusion.kept_iron import Iron, KeptIron
from marg_fusion.output_files import replacing
from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.configuration.settings import correction
from marg_fusion.rotation import Array
from marg_fusion.text_files import read_yaml

_VERSION_KEY = "marg_fusion_gyro_bias"
_VERSION = 1  # The iron's keys are optional, and a reader that predates them passes them over.
_AT_REST = Parameter("raw_gyro_at_rest", (0.0, 0.0, 0.0), "What the gyro reads when not turning")
_SAVE_PERIOD_S = 30.0
_WORTH_SAVING = 1e-5  # rad/s; spares an SD card while the bias stands still.
_LARGEST_BIAS = 1.0  # rad/s


class BiasFile:
    """Stores the raw reading at rest, which stays true when calibration or mounting change."""

    def __init__(self, name: str) -> None:
        self.problem = ""
        self._path = Path(os.path.realpath(os.path.expanduser(name)))
        self._restored: Array | None = None
        self._saved_bias: Array | None = None
        self._saved_iron: Iron | None = None
        self._saved_at_s = time.monotonic()
        self._writer: threading.Thread | None = None
        self._may_write = True
        try:
            self._restored, self._saved_iron = self._read()
        except MargFusionError as error:
            self._may_write = False
            self.problem = (
                f"The bias is neither restored nor saved: {error}. Delete that file, or point "
                "bias_file elsewhere."
            )
        self.kept = KeptIron(self._saved_iron)

    def initial_bias(self, values: Mapping[str, Any]) -> tuple[float, ...]:
        """Return the restored bias in the output's axes, or else `initial_gyro_bias`."""
        if self._restored is not None:
            matrix, offset = correction(values, "gyro")
            bias = matrix @ (self._restored - offset)
            if np.abs(bias).max() <= _LARGEST_BIAS:
                return tuple(bias.tolist())
        return values["initial_gyro_bias"]

    def forget(self) -> None:
        self._restored = self.kept.iron = None

    def save_now_and_then(self, bias: Array, values: Mapping[str, Any]) -> None:
        """Write in the background, because a flush to an SD card can take many sample periods."""
        is_writing = self._writer is not None and self._writer.is_alive()
        if is_writing or time.monotonic() - self._saved_at_s < _SAVE_PERIOD_S:
            return
        self._saved_at_s = time.monotonic()
        iron = self.kept.iron
        if (
            self._saved_bias is None
            or np.abs(bias - self._saved_bias).max() > _WORTH_SAVING
            or (iron.differs_from(self._saved_iron) if iron else self._saved_iron)
        ):
            self._writer = threading.Thread(target=self._write, args=(bias, iron, dict(values)))
            self._writer.start()

    def save(self, bias: Array, values: Mapping[str, Any]) -> None:
        if self._writer is not None:
            self._writer.join()
        self._write(bias, self.kept.iron, values)

    def _read(self) -> tuple[Array | None, Iron | None]:
        try:
            content = read_yaml(self._path) if self._path.exists() else None
        except OSError as error:
            raise MargFusionError(f"cannot read {self._path}: {error.strerror}") from None
        if content is None:
            return None, None
        if not isinstance(content, dict) or content.get(_VERSION_KEY) != _VERSION:
            raise MargFusionError(f"{self._path} is not a bias file of version {_VERSION}")
        try:
            return np.array(_AT_REST.check(content.get(_AT_REST.name))), Iron.read(content)
        except MargFusionError as error:
            raise MargFusionError(f"in {self._path}, {error}") from None

    def _write(self, bias: Array, iron: Iron | None, values: Mapping[str, Any]) -> None:
        if not self._may_write:
            return
        matrix, offset = correction(values, "gyro")
        at_rest = np.linalg.solve(matrix, bias) + offset
        content = {_VERSION_KEY: _VERSION, _AT_REST.name: at_rest.tolist()}
        text = yaml.safe_dump(
            content | (iron.content() if iron else {}), default_flow_style=None, sort_keys=False
        )
        try:
            with replacing(self._path) as draft:
                draft.write_text(text, "utf-8")
        except MargFusionError as error:
            self.problem = f"The bias is not saved: {error}."
        else:
            self._saved_bias, self._saved_iron, self.problem = bias, iron, ""
