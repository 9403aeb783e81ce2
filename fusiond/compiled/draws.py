"""Random numbers for kernels. Their state is the caller's, so equal input draws the same."""

from typing import Any

import numpy as np

from fusiond.compiled.compiling import inlined, kernel
from fusiond.compiled.lanes import SINGLES, Lanes, load

# Reading lanes from a random place in a table is much cheaper than drawing them.
_TABLE = 2048
_generator = np.random.RandomState(0)  # whose stream numpy never changes
_half = _generator.standard_normal(_TABLE // 2)
_NORMALS = np.resize(_generator.permutation(np.r_[_half, -_half]), _TABLE + SINGLES).astype("f4")
_EXPONENTIALS = _generator.standard_exponential(_TABLE + SINGLES).astype("f4")


@kernel
def uniform(state: Any) -> float:
    """Knuth's linear generator. `state` is an array of one record, with an integer `random`."""
    state[0].random = state[0].random * 6364136223846793005 + 1442695040888963407
    return float((state[0].random >> 32 & 0xFFFFFFFF) / 2**32)


@inlined
def normals(state: Any) -> Lanes:
    return load(_NORMALS, (int(_TABLE * uniform(state)),))


@inlined
def exponentials(state: Any) -> Lanes:
    return load(_EXPONENTIALS, (int(_TABLE * uniform(state)),))
