"""Sequential Monte Carlo: hidden states and likelihoods from noisy data, each with its error.

Each function is a command of `smc`. Its keywords are the flags' names with underscores, and the
same seed gives the same numbers.

>>> import smc
>>> run = smc.filter("local-level", [1.2, 0.7, 1.9], method="kalman")
>>> list(run.states.columns[:4])
['time', 'state', 'mean', 'sd']
"""

from ._commands import (
    backtest,
    check,
    filter,
    fit,
    forecast,
    maximise,
    maximize,
    profile,
    sample,
    simulate,
    smooth,
)
from ._errors import Error, InferenceError, InputError, SmcWarning, UnsupportedError
from ._functions import Step
from ._live import Filter
from ._model import Model
from ._native import VERSION
from ._result import Result
from ._saved import Comparison, compare, merge, run
from ._tools import describe, resample

__version__: str = VERSION
__all__ = [
    "Comparison",
    "Error",
    "Filter",
    "InferenceError",
    "InputError",
    "Model",
    "Result",
    "SmcWarning",
    "Step",
    "UnsupportedError",
    "backtest",
    "check",
    "compare",
    "describe",
    "filter",
    "fit",
    "forecast",
    "maximise",
    "maximize",
    "merge",
    "profile",
    "resample",
    "run",
    "sample",
    "simulate",
    "smooth",
]
