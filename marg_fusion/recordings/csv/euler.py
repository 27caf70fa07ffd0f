"""Euler angles in any of the 24 conventions, by transforms3d."""

import re

import numpy as np

from marg_fusion.errors import MargFusionError, ParameterError, brief
from marg_fusion.rotation import Array


class Euler:
    def __init__(self, axes: str) -> None:
        self._axes = axes.strip().lower()
        if not re.fullmatch(r"[sr]([xyz])(?!\1)([xyz])(?!\2)[xyz]", self._axes):
            raise ParameterError(
                "--euler takes s for static axes or r for rotating ones, and then three axes in "
                f"order, such as sxyz, rzyx or rzxz; not {brief(axes)}"
            )
        try:
            from transforms3d.euler import quat2euler
        except (ImportError, AttributeError) as error:  # Ubuntu's, beside a newer NumPy.
            reason = str(error).partition("\n")[0]
            raise MargFusionError(
                f"--euler needs transforms3d, which will not import ({reason}); run `pip install "
                "--upgrade transforms3d`, or use the roll, pitch and yaw columns"
            ) from None
        self._convert = quat2euler
        self.columns = tuple(f"{self._axes}_{place}_rad" for place in "123")

    def angles_rad(self, orientation: Array) -> Array:
        return np.array([self._convert(q, self._axes) for q in orientation.tolist()])
