"""The types of the per-sample code. Compiled, they are the C types of shapes.pxi."""

import numpy as np
from numpy.typing import NDArray

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # w, x, y, z
Matrix = tuple[Vector, Vector, Vector]  # Rows.

# Contiguous arrays.
Series = NDArray[np.float64]
Table = NDArray[np.float64]
OutputTable = NDArray[np.float64]
FlagTable = NDArray[np.uint8]
