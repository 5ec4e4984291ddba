"""A state-space model's Python functions, as the engine calls them."""

from __future__ import annotations

import hashlib
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Array = NDArray[np.float64]


class Step(int):
    """The number of earlier rows, with this row's `time`, `elapsed` and `covariates`.

    Dates are days since 1970, and `covariates` is a dictionary.
    """

    time: float
    elapsed: float
    covariates: dict[str, float]

    @property
    def index(self) -> int:
        return int(self)


@dataclass(frozen=True)
class Functions:
    """The arguments of `Model.from_functions`."""

    laws: Mapping[str, Callable[..., Any]]
    parameters: Mapping[str, float]
    priors: Mapping[str, str]
    states: Sequence[str]
    observations: Sequence[str]
    covariates: Sequence[str]

    def __reduce__(self) -> tuple[Any, ...]:
        import pickle

        fields = tuple(vars(self).values())
        try:
            return _unpickled, (pickle.dumps(fields),)
        except (pickle.PicklingError, AttributeError):
            try:
                import cloudpickle
            except ImportError:
                raise pickle.PicklingError(
                    "a lambda or a local function cannot be pickled; install cloudpickle, or "
                    "define the model's functions at the top of a module"
                ) from None
            return _unpickled, (cloudpickle.dumps(fields),)


def _unpickled(content: bytes) -> Functions:
    import pickle

    return Functions(*pickle.loads(content))


def name_of(*functions: Any) -> str:
    """A name that changes with the functions' code, so that a checkpoint knows its own model."""

    def essence(value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, [essence(own) for own in value.co_consts]]
        return sorted(map(repr, value)) if isinstance(value, frozenset) else value

    codes = [essence(getattr(own, "__code__", type(own).__qualname__)) for own in functions]
    return "python-" + hashlib.sha256(repr(codes).encode()).hexdigest()[:6]


def as_numbers(name: str, result: Any) -> NDArray[Any]:
    array = np.asarray(result)
    if array.dtype.kind not in "biuf":
        kind = "None" if result is None else f"values of type {array.dtype}"
        raise InputError(f"`{name}` returned {kind}; it must return an array of real numbers")
    return array


class Adapter:
    """Calls the functions for one job, and checks what they return.

    The native module reads its attributes, and passes states as their columns laid end to end.
    """

    def __init__(
        self,
        name: str,
        functions: Functions,
        given: Mapping[str, Any],
        priors: Mapping[str, str],
    ) -> None:
        self.name = name
        self._laws = functions.laws
        self._rng = np.random.Generator(np.random.SFC64(0))
        values = {**functions.parameters, **given}
        self.parameters = [
            (key, default, None if key in given else priors.get(key))
            for key, default in functions.parameters.items()
        ]
        # A size that is no likely width keeps a transposed array from passing.
        count = 101
        shown = {key: values[key] for key in functions.parameters}
        first = as_numbers("initial", self._laws["initial"](self._rng, count, shown))
        if first.ndim not in (1, 2) or len(first) != count or first.size == 0:
            raise InputError(
                f"`initial` returned the shape {first.shape} for n = {count}; "
                "it must be (n,) or (n, coordinates)"
            )
        self._tail = first.shape[1:]
        self._is_whole = first.dtype.kind in "biu"
        width = first[0].size
        numbered = [f"x{at + 1}" for at in range(width)] if width > 1 else ["x"]
        self.states = list(functions.states) or numbered
        if len(self.states) != width:
            raise InputError(f"`states` has {len(self.states)} names for {width} coordinates")
        self.observations = list(functions.observations)
        self.covariates = list(functions.covariates)
        self.has_observation = "observation" in self._laws
        self.has_log_transition = "log_transition" in self._laws

    def _states(self, columns: Array) -> NDArray[Any]:
        states = columns.reshape(self._tail[0], -1).T if self._tail else columns
        if self._is_whole:
            # NumPy's laws of counts take only integers.
            whole = states.astype(np.int64)
            return whole if np.array_equal(whole, states) else states
        return states

    def __call__(
        self,
        law: str,
        size: tuple[int, int],
        words: list[int] | None,
        place: tuple[int, float, float, list[float]],
        values: tuple[list[float], tuple[list[int], Array] | None],
        arrays: list[Array],
    ) -> Array:
        count, width = size
        step = Step(place[0])
        step.time, step.elapsed = place[1:3]
        step.covariates = dict(zip(self.covariates, place[3], strict=True))
        shared, own = values
        p: dict[str, Any] = {key[0]: x for key, x in zip(self.parameters, shared, strict=True)}
        if own is not None:
            columns = zip(own[0], own[1].reshape(-1, count), strict=True)
            p.update((self.parameters[at][0], column) for at, column in columns)
        if words is not None:
            self._rng.bit_generator.state = {
                "bit_generator": "SFC64",
                "state": {"state": np.array(words, dtype=np.uint64)},
                "has_uint32": 0,
                "uinteger": 0,
            }

        function = self._laws[law]
        shapes = [(count, width), *([(count,)] if width == 1 else [])]
        if law == "initial":
            result = function(self._rng, count, p)
        elif law == "log_observation":
            row = arrays[0]
            result = function(
                row.item() if len(row) == 1 else row, self._states(arrays[1]), step, p
            )
        elif law == "log_transition":
            result = function(*map(self._states, arrays), step, p)
        else:
            result = function(self._rng, self._states(arrays[0]), step, p)

        array = as_numbers(law, result)
        if array.shape not in shapes:
            raise InputError(
                f"step {step + 1}: `{law}` returned the shape {array.shape}; it must be "
                f"{shapes[-1]}, with one row for each particle"
            )
        flat = np.ascontiguousarray(array.T, dtype=float).reshape(-1)
        # NaN spreads to a maximum, and only a log density may be minus infinity.
        if not (flat.max() < np.inf and (law.startswith("log_") or flat.min() > -np.inf)):
            is_bad = ~(flat < np.inf) if law.startswith("log_") else ~np.isfinite(flat)
            at = int(is_bad.argmax())
            seen = {key: x if np.ndim(x) == 0 else float(x[at % count]) for key, x in p.items()}
            state = f" for the state {self._states(arrays[-1])[at % count]}" if arrays else ""
            raise InputError(
                f"step {step + 1}: `{law}` returned {flat[at]}{state} at the parameters {seen}; "
                "check the function there. A density of zero is -inf, and a missing cell is NaN"
            )
        return flat
