"""A model of the user's own."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import _native
from ._errors import InputError
from ._functions import Functions, name_of


@dataclass(frozen=True)
class Model:
    """A model file, or a model made of Python functions. A ready-made one is just its name."""

    name: str
    text: str | None = field(default=None, repr=False)
    observations: Sequence[str] = field(default=(), repr=False)
    functions: Functions | None = field(default=None, repr=False, hash=False)

    @classmethod
    def parse(cls, text: str, name: str = "model.smc") -> Model:
        """The model in this text, in the language of model files.

        >>> Model.parse('''
        ...     parameter noise = 1 in (0, inf)
        ...     initial { x ~ normal(0, 1) }
        ...     transition { x ~ normal(x, 1) }
        ...     observation { y ~ normal(x, noise) }
        ... ''').observations
        ('y',)
        """
        return cls(name, text, tuple(_native.observed_columns(name, text)))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Model:
        """The model in a file, which is read now and not again."""
        try:
            content = Path(path).read_bytes()
            text = content.decode(
                "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"
            )
        except OSError as error:
            raise InputError(f"cannot read the model file {path}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise InputError(f"{path} is not plain text; save it as UTF-8") from None
        return cls.parse(text, Path(path).name)

    @classmethod
    def from_functions(
        cls,
        initial: Callable[..., Any],
        transition: Callable[..., Any],
        log_observation: Callable[..., Any],
        parameters: Mapping[str, float] | None = None,
        *,
        priors: Mapping[str, str] | None = None,
        observation: Callable[..., Any] | None = None,
        log_transition: Callable[..., Any] | None = None,
        states: Sequence[str] = (),
        observations: Sequence[str] = (),
        covariates: Sequence[str] = (),
    ) -> Model:
        """A state-space model whose functions each handle all the particles.

        `x` has the shape (n,) or (n, coordinates), `rng` is a NumPy Generator, `step` is a `Step`,
        and `p` is a dictionary of the parameters. In `maximise` and `profile`, an estimated one is
        an array with a value for each particle.

        - `initial(rng, n, p)` draws the states at the first row.
        - `transition(rng, x, step, p)` draws those at a later row.
        - `log_observation(y, x, step, p)` is the log density of the row `y` for each state.
        - `observation(rng, x, step, p)` draws rows, for predictions, forecasts and simulations.
        - `log_transition(x, previous, step, p)` allows backward smoothing.

        A parameter is estimated if it has a prior, whose range it then keeps to. `states`,
        `observations` and `covariates` name the coordinates and the data's columns.

        >>> import smc
        >>> walk = Model.from_functions(
        ...     initial=lambda rng, n, p: rng.normal(size=n),
        ...     transition=lambda rng, x, step, p: rng.normal(x, p["sigma"]),
        ...     log_observation=lambda y, x, step, p: -0.5 * (y - x) ** 2 - 0.918939,
        ...     parameters={"sigma": 0.2},
        ... )
        >>> round(smc.filter(walk, [0.0], seed=1).log_evidence, 1)
        -1.3
        """
        needed = {"initial": initial, "transition": transition, "log_observation": log_observation}
        optional = {"observation": observation, "log_transition": log_transition}
        laws = needed | {name: law for name, law in optional.items() if law is not None}
        for name, law in laws.items():
            if not callable(law):
                raise InputError(f"`{name}` must be a function")
        try:
            defaults = {name: float(value) for name, value in (parameters or {}).items()}
        except (TypeError, ValueError):
            raise InputError("each of the `parameters` takes one number") from None
        for name in set(priors or ()) - set(defaults):
            raise InputError(f"`{name}` has a prior, but is not among the `parameters`")
        names = [
            (own,) if isinstance(own, str) else tuple(own)
            for own in (states, observations, covariates)
        ]
        functions = Functions(laws, defaults, dict(priors or {}), *names)
        return cls(name_of(*laws.values()), None, names[1], functions)
