"""The commands on a model and its data.

`model` is an `smc.Model`, a model file's path, or a name from `smc.describe()`. `data` is a path, a
pandas or Polars frame, a Series or an array.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ._errors import InputError
from ._functions import Array, name_of
from ._job import Job
from ._keywords import (
    Estimation,
    Inference,
    Modelling,
    Path,
    Sampling,
    Simulation,
    checked,
    dictionary,
)
from ._likelihood import Likelihood, Pool
from ._model import Model
from ._result import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _job(command: str, model: Any, known: Any, keywords: Mapping[str, Any], **own: Any) -> Job:
    given = {key: value for key, value in own.items() if value is not None}
    return Job(command, model, checked(command, keywords, known) | given)


def filter(
    model: Model | Path,
    data: Any,
    *,
    posterior: Result | Path | None = None,
    **keywords: Unpack[Inference],
) -> Result:
    """The hidden state at each time given the data so far, and the log-likelihood.

    Keywords include `parameters`, `particles`, `seed`, `method`, `proposal`, `column`, `time`,
    `transform`, `unit`, `checkpoint` and `out`. With `posterior`, a fit or its folder, it averages
    over the draws, which rows after the fit's last reweigh.

    >>> run = filter("local-level", [1.2, 0.7, 1.9], particles=1000, seed=1)
    >>> len(run.states), run.log_evidence_se < 0.2
    (3, True)
    """
    return _job("filter", model, Inference, keywords, data=data, posterior=posterior).run()


def smooth(
    model: Model | Path,
    data: Any,
    *,
    posterior: Result | Path | None = None,
    paths: int | None = None,
    **keywords: Unpack[Inference],
) -> Result:
    """The hidden state at each time, given all the data.

    With `posterior`, a fit or its folder, the bands carry the parameters' uncertainty too.

    >>> smooth("local-level", [1.2, 0.7, 1.9], method="kalman").states["time"].tolist()
    [1, 2, 3]
    """
    return _job(
        "smooth", model, Inference, keywords, data=data, posterior=posterior, paths=paths
    ).run()


def forecast(
    model: Model | Path,
    data: Any = None,
    horizon: int | None = None,
    *,
    paths: int | None = None,
    inputs: Any = None,
    scenario: str | Sequence[str] | Mapping[str, str] | None = None,
    posterior: Result | Path | None = None,
    **keywords: Unpack[Inference],
) -> Result:
    """States and observations for `horizon` steps after the data, or at the rows of `inputs`.

    A `scenario` is a future in which parameters change, such as "closed: beta = 0.7 * beta".
    With the `checkpoint` of a stream it needs no data.

    >>> forecast("local-level", [1.2, 0.7, 1.9], horizon=2, seed=1).observations["time"].tolist()
    [4, 5]
    """
    scenario = scenario or dict(keywords).get("scenarios")  # type: ignore[assignment]
    rest = {key: value for key, value in keywords.items() if key != "scenarios"}
    own = {"horizon": horizon, "inputs": inputs, "scenario": scenario, "posterior": posterior}
    return _job("forecast", model, Inference, rest, data=data, paths=paths, **own).run()


def backtest(
    model: Model | Path,
    data: Any,
    from_: Any = None,
    horizon: int | None = None,
    *,
    priors: Mapping[str, str] | None = None,
    **keywords: Unpack[Inference],
) -> Result:
    """Forecasts of each row from the time `from_` on, made 1 to `horizon` rows earlier, and scores.

    Unknown parameters are fitted on the rows before that time.

    >>> data = simulate("local-level", steps=60, seed=1).data
    >>> backtest("local-level", data, from_=41, horizon=2, seed=1).scores["forecasts"].tolist()
    [20, 20]
    """
    rest = dict(keywords)
    own = {"from": rest.pop("from", from_), "horizon": horizon, "priors": priors}
    return _job("backtest", model, Inference, rest, data=data, **own).run()


def simulate(
    model: Model | Path,
    steps: int | None = None,
    *,
    inputs: Any = None,
    paths: int | None = None,
    from_prior: bool = False,
    posterior: Result | Path | None = None,
    **keywords: Unpack[Simulation],
) -> Result:
    """Synthetic `data` and its hidden `states`, for so many steps or at the rows of `inputs`.

    Each of the `paths` has its own parameters if they come `from_prior` or from a `posterior`.

    >>> simulate("stochastic-volatility", steps=500, seed=1).data.shape
    (500, 2)
    """
    own = {"paths": paths, "from_prior": from_prior, "posterior": posterior}
    return _job("simulate", model, Simulation, keywords, steps=steps, inputs=inputs, **own).run()


def fit(model: Model | Path, data: Any, **keywords: Unpack[Estimation]) -> Result:
    """The posterior of the parameters that `parameters` does not fix.

    >>> data = simulate("local-level", steps=50, seed=1).data
    >>> found = fit("local-level", data, priors={"level_sd": "uniform(0, 5)"}, seed=1)
    >>> found.parameters["parameter"].tolist()
    ['level_sd', 'observation_sd']
    """
    return _job("fit", model, Estimation, keywords, data=data).run()


def maximise(model: Model | Path, data: Any, **keywords: Unpack[Estimation]) -> Result:
    """The parameters of highest likelihood. Any command takes the result as its `parameters`.

    >>> data = simulate("local-level", steps=200, seed=1).data
    >>> maximise("local-level", data, seed=1).facts["free_parameters"]
    2.0
    """
    return _job("maximise", model, Estimation, keywords, data=data).run()


maximize = maximise


def profile(
    model: Model | Path, data: Any, parameter: str, **keywords: Unpack[Estimation]
) -> Result:
    """A parameter's profile likelihood, and its 95% interval.

    >>> data = simulate("local-level", steps=200, seed=1).data
    >>> found = profile("local-level", data, parameter="level_sd", seed=1).profile
    >>> found["lower"] < found["estimate"] < found["upper"]
    True
    """
    return _job("profile", model, Estimation, keywords, data=data, profile=parameter).run()


def check(
    model: Model | Path,
    *,
    proposal: str | None = None,
    inputs: Any = None,
    **keywords: Unpack[Modelling],
) -> Result:
    """Whether a model's samplers agree with its densities. It raises an error if one does not.

    >>> check("local-level", proposal="bootstrap", seed=1).checks[0]["verdict"]
    'passed'
    """
    result = _job("check", model, Modelling, keywords, proposal=proposal, inputs=inputs).run()
    result._answer().verdict()
    return result


def sample(
    model: Model | Path | None = None,
    data: Any = None,
    *,
    log_likelihood: Callable[[Array], Any] | None = None,
    priors: Mapping[str, str] | None = None,
    vectorised: bool | None = None,
    pool: Pool | None = None,
    response: str | None = None,
    **keywords: Unpack[Sampling],
) -> Result:
    """The posterior and the evidence of a static model, or of any `log_likelihood`.

    That function gets an array with one row for each point, in the order of the `priors`, and
    returns one value for each row. With `vectorised=False` it gets one point at a time, through the
    `map` of a `pool` if there is one. `facts["likelihood_calls"]` counts the points.

    >>> found = sample(
    ...     log_likelihood=lambda points: -0.5 * (points[:, 0] - 1) ** 2,
    ...     priors={"a": "normal(0, 1)"},
    ...     seed=1,
    ... )
    >>> round(found.log_evidence, 1)
    -0.6
    """
    if (model is None) == (log_likelihood is None):
        raise InputError("give either a model or a `log_likelihood`")
    if log_likelihood is None:
        if pool is not None or vectorised is not None:
            raise InputError("only a `log_likelihood` takes `pool` and `vectorised`")
        return _job(
            "sample", model, Sampling, keywords, data=data, priors=priors, response=response
        ).run()
    if not callable(log_likelihood) or not priors:
        raise InputError(
            '`log_likelihood` is a function, with `priors` such as {"a": "normal(0, 5)"}'
        )
    if data is not None or response is not None:
        raise InputError("a `log_likelihood` holds its own data; leave out `data` and `response`")
    if pool is not None and vectorised:
        raise InputError("a `pool` maps over single points; leave it out, or say vectorised=False")
    laws = {name: str(law) for name, law in dictionary("priors", priors).items()}
    is_vectorised = pool is None if vectorised is None else vectorised
    likelihood = Likelihood(log_likelihood, list(laws), is_vectorised, pool)
    job = _job("sample", Model(name_of(log_likelihood)), Sampling, keywords, priors=laws)
    job.request.set_likelihood(likelihood, list(laws.items()))
    return job.run(lambda: {"likelihood_calls": likelihood.calls})
