"""A user's log-likelihood, as the samplers call it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from ._errors import InputError
from ._functions import Array, as_numbers


class Pool(Protocol):
    """Anything with a `map`, as multiprocessing, Dask and mpi4py have."""

    def map(self, function: Any, points: Any, /) -> Iterable[Any]: ...


class Likelihood:
    """Evaluates batches of points, checks the values and counts the points."""

    def __init__(
        self,
        function: Callable[[Array], Any],
        names: Sequence[str],
        vectorised: bool,
        pool: Pool | None,
    ) -> None:
        self._function = function
        self._names = names
        self._vectorised = vectorised
        self._pool = pool
        self.calls = 0

    def _one_by_one(self, points: Array) -> list[Any]:
        each = (self._pool.map if self._pool else map)(self._function, list(points))
        # Dask's client returns futures.
        return [own.result() if hasattr(own, "result") else own for own in each]

    def __call__(self, flat: Array) -> Array:
        points = flat.reshape(-1, len(self._names))
        self.calls += len(points)
        # The function may change its argument.
        given = points.copy()
        found = self._function(given) if self._vectorised else self._one_by_one(given)
        values = as_numbers("log_likelihood", found)
        if values.shape not in ((len(points),), (len(points), 1)):
            wanted = (
                "one value for each row. If it takes one point at a time, say vectorised=False"
                if self._vectorised
                else "one number for each point"
            )
            raise InputError(
                f"`log_likelihood` gave the shape {values.shape} for {len(points)} points; "
                f"it must return {wanted}"
            )
        values = np.ascontiguousarray(values, dtype=float).reshape(-1)
        if not values.max() < np.inf:
            at = int((values < np.inf).argmin())
            point = dict(zip(self._names, points[at].tolist(), strict=True))
            raise InputError(
                f"`log_likelihood` returned {values[at]} at {point}; return -inf where the "
                "likelihood is zero, or narrow the `priors`"
            )
        return values
