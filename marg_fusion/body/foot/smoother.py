"""A Kalman smoother as one banded least-squares problem, so that it is cheap to weigh anew."""

import numpy as np

from marg_fusion.rotation import Array


class Smoother:
    """For K steps `x[k + 1] = transitions[k] @ x[k] + inputs[k]`, and `observations[k] @ x[k]`.

    `step_information` (K, n, n) inverts the covariance of each step's noise. The K + 1 observations
    are (m, n) each. The first state is `start`, give or take `start_deviation`.
    """

    def __init__(
        self,
        start: Array,
        start_deviation: Array,
        transitions: Array,
        inputs: Array,
        step_information: Array,
        observations: Array,
    ) -> None:
        size = len(start)
        carried = step_information @ transitions
        diagonal = np.concatenate([np.diag(start_deviation**-2.0)[None], step_information])
        diagonal[:-1] += transitions.swapaxes(1, 2) @ carried
        below = np.concatenate([-carried, np.zeros((1, size, size))])
        self._steps = _bands(diagonal, below)
        self._observed = _bands(observations.swapaxes(1, 2) @ observations, np.zeros_like(below))
        self._observations = observations
        self._pull = np.vstack(
            [start / start_deviation**2, np.einsum("ki,kij->kj", inputs, step_information)]
        )
        self._pull[:-1] -= np.einsum("ki,kij->kj", inputs, carried)

    def solve(self, measured: Array, weights: Array) -> tuple[Array, Array]:
        """The states and the residuals; `weights` (K + 1,) are inverse variances."""
        from scipy.linalg import solveh_banded

        bands = self._steps + weights[:, None, None] * self._observed
        pull = self._pull + np.einsum("ki,kij->kj", weights[:, None] * measured, self._observations)
        states = solveh_banded(
            bands.reshape(pull.size, -1).T, pull.ravel(), lower=True, overwrite_ab=True
        ).reshape(pull.shape)
        return states, measured - np.einsum("kij,kj->ki", self._observations, states)


def _bands(diagonal: Array, below: Array) -> Array:
    """Each column of a block-tridiagonal matrix, from the diagonal down, as LAPACK takes it."""
    columns = np.arange(diagonal.shape[1])[:, None]
    blocks = np.concatenate([diagonal, below, np.zeros_like(below)], axis=1)
    return np.ascontiguousarray(blocks[:, columns + np.arange(2 * len(columns)), columns])
