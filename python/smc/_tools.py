"""What needs no data."""

from __future__ import annotations

import os
import pathlib
import secrets
import tempfile

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import InputError, reworded
from ._keywords import Path, whole
from ._model import Model


def describe(name: Model | Path | None = None) -> str:
    """The parameters of a model or a model file, or the options of a method. With no name, a list.

    >>> "level_sd" in describe("local-level")
    True
    """
    if not isinstance(name, Model):
        return reworded(_native.describe(None if name is None else os.fspath(name)))
    if name.functions is not None:
        raise InputError("a model of functions has no description; give a model file or a name")
    if name.text is None:
        return describe(name.name)
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "model.smc")
        path.write_text(name.text, encoding="utf-8")
        return describe(path).replace(str(path), name.name)


def resample(
    weights: ArrayLike,
    scheme: str = "systematic",
    seed: int | None = None,
    particles: int | None = None,
) -> NDArray[np.intp]:
    """The indices of ancestors drawn by weight: one for each weight, or so many `particles`.

    The weights may have any sum. `scheme` is systematic, stratified, residual or multinomial.

    >>> resample([0.0, 2.0, 2.0, 0.0], seed=1).tolist()
    [1, 1, 2, 2]
    """
    try:
        array = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the weights must be numbers") from None
    if array.ndim != 1:
        raise InputError(f"the weights have the shape {array.shape}; give one row of them")
    count = len(array) if particles is None else whole("particles", particles)
    seed = secrets.randbits(64) if seed is None else whole("seed", seed)
    return _native.resample(np.ascontiguousarray(array), scheme, count, seed).astype(np.intp)
