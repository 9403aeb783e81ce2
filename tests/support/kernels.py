"""Runs kernels as plain Python, with lanes of any width."""

import numpy as np


def interpret(monkeypatch, modules, width):
    def span(index):
        return *index[:-1], slice(index[-1], index[-1] + width)

    lanes = {
        "load": lambda array, index: array[span(index)].astype(float),
        "store": lambda array, index, values: array.__setitem__(span(index), values),
        "filled": lambda _, value: np.full(width, float(value)).view(_Lanes),
        "total": np.sum,
    }
    for module in modules:
        for name in lanes.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, lanes[name])


def with_attributes(work):
    """Kernels read the fields of records as attributes."""
    return type(work)(*(each.view(np.recarray) if each.dtype.names else each for each in work))


class _Lanes(np.ndarray):
    """A value, as in a kernel: `a = b = filled(...)` and then `a += 1` leaves b alone."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__
