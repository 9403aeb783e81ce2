"""Solves normal equations in which each sensor's unknowns meet only each other and a few that all
share. By Schur's complement, the work grows in proportion to the number of sensors."""

import numpy as np
from scipy import sparse

from fusiond.arrays import Floats


class Covariance:
    """The inverse of such a matrix. The shared unknowns come first, then each sensor's."""

    def __init__(self, matrix: sparse.sparray, shared: int, block: int) -> None:
        matrix, sensors = sparse.csr_array(matrix), (matrix.shape[0] - shared) // block
        own, blocks = matrix[shared:, shared:].tocoo(), np.zeros((sensors, block, block))
        blocks[own.row // block, own.row % block, own.col % block] = own.data
        across = matrix[shared:, :shared].toarray().reshape(sensors, block, shared)
        self.inverse_blocks: Floats = np.linalg.inv(blocks)
        self.leanings: Floats = self.inverse_blocks @ across  # of each on the shared ones
        taken = across.reshape(-1, shared).T @ self.leanings.reshape(-1, shared)
        self.of_shared: Floats = np.linalg.inv(matrix[:shared, :shared].toarray() - taken)

    def times(self, vector: Floats) -> Floats:
        size = len(self.of_shared)
        own = vector[size:].reshape(len(self.leanings), -1, 1)
        shared = self.of_shared @ (vector[:size] - (self.leanings * own).sum(axis=(0, 1)))
        each = (self.inverse_blocks @ own)[..., 0] - self.leanings @ shared
        return np.concatenate([shared, each.ravel()])

    def columns(self, shared: np.ndarray) -> Floats:
        """Those of some of the shared unknowns."""
        top = self.of_shared[:, shared]
        return np.vstack([top, -(self.leanings @ top).reshape(-1, len(shared))])

    def diagonal(self) -> Floats:
        own = self.inverse_blocks.diagonal(axis1=1, axis2=2) + self._through_shared(self.leanings)
        return np.concatenate([self.of_shared.diagonal(), own.ravel()])

    def deviations_from_mean(self, unknown: int) -> Floats:
        """Of one unknown of each sensor, less its mean over the sensors."""
        own, leanings = self.inverse_blocks[:, unknown, unknown], self.leanings[:, unknown]
        variances = own * (1 - 2 / len(own)) + own.mean() / len(own)
        variances += self._through_shared(leanings - leanings.mean(axis=0))
        return np.asarray(np.sqrt(np.maximum(variances, 0)))

    def _through_shared(self, leanings: Floats) -> Floats:
        return np.asarray((leanings @ self.of_shared * leanings).sum(axis=-1))
