"""The keywords that commands share, for type checkers and for the check of each call."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from ._errors import InputError

Path = str | os.PathLike[str]
Names = str | Sequence[str]


class Running(TypedDict, total=False):
    threads: int | None
    quiet: bool


class Saving(Running, total=False):
    out: Path | None
    checkpoint: Path | None
    checkpoint_every: float | None


class Modelling(Running, total=False):
    # A dictionary; or a table, or the result or the folder of `maximise`.
    parameters: Any
    seed: int | None
    covariate_file: Any


class Method(Modelling, total=False):
    method: str | None
    proposal: str | None
    resample: str | None
    option: Mapping[str, Any] | None
    particles: int | float | None
    ess_threshold: float | None
    replicate: int | None


class Reading(TypedDict, total=False):
    column: Names | None
    time: Names | None
    covariate: Mapping[str, str] | None
    transform: Literal["log", "diff", "log-returns"] | None
    missing: str | float | Sequence[str | float] | None
    separator: str | None
    decimal: Literal["point", "comma"] | None
    dates: Literal["day-first", "month-first"] | None
    weeks: Literal["iso", "epi"] | None
    repeats: Literal["keep", "last"] | None
    sort: bool
    encoding: str | None
    sheet: str | int | None


class Panel(TypedDict, total=False):
    unit: str | None
    per_unit: Names | None


class Sampling(Method, Reading, Saving, total=False):
    target_se: float | None
    iterations: int | None
    quantiles: float | Sequence[float] | None


class Inference(Sampling, Panel, total=False):
    pass


class Estimation(Inference, total=False):
    priors: Mapping[str, str] | None
    # A dictionary, or the result or the folder of a fit or a maximum.
    start: Any
    likelihood: str | None


class Simulation(Modelling, Panel, total=False):
    out: Path | None
    priors: Mapping[str, str] | None
    response: str | None


# A job file's keys are understood too.
_PLURALS = {name + "s": name for name in ("column", "covariate", "option", "start")}


def checked(function: str, given: Mapping[str, Any], known: Any) -> dict[str, Any]:
    """The keywords that have a value. `known` is the class that lists those of the function."""
    keywords = {_PLURALS.get(key, key): value for key, value in given.items()}
    for key in keywords.keys() - known.__optional_keys__:
        near = difflib.get_close_matches(key, known.__optional_keys__, 1)
        hint = f"; did you mean '{near[0]}'?" if near else ""
        raise TypeError(f"smc.{function}() got an unexpected keyword argument '{key}'{hint}")
    return {key: value for key, value in keywords.items() if value is not None}


def whole(key: str, value: Any) -> int:
    """A count, which may be written as 1e6."""
    try:
        if not isinstance(value, bool) and value == int(value) and 0 <= value < 2**64:
            return int(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"`{key}` is {value!r}; give a whole number that is not negative")


def texts(value: Any) -> list[str]:
    """One name or number, or several."""
    is_one = isinstance(value, str) or not hasattr(value, "__iter__")
    return [str(own) for own in ([value] if is_one else value)]


def dictionary(key: str, value: Any) -> dict[str, Any]:
    if not hasattr(value, "items"):
        raise InputError(f"`{key}` takes a dictionary from names to values")
    return {str(name): own for name, own in value.items()}
