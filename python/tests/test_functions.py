"""Likelihoods and models written in Python, against exact answers."""

import multiprocessing
import pickle
import threading
import traceback

import numpy as np
import pytest
from conftest import assert_within

import smc

PRIORS = {"b": "normal(0, 3)", "a": "normal(0, 3)"}
CENTRE = np.array([2.0, -1.0])
EVIDENCE = np.sum(-0.5 * CENTRE**2 / 9.25 - 0.5 * np.log(2 * np.pi * 9.25))


def log_normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def log_likelihood(points):
    return log_normal(points, CENTRE, 0.5).sum(axis=-1)


@pytest.mark.parametrize("method", ["tempering", "mixture-pmc", "importance"])
def test_samplers_find_the_exact_evidence_in_batches(method):
    sizes = []

    def counted(points):
        assert threading.current_thread() is threading.main_thread()
        sizes.append(len(points))
        return log_likelihood(points)

    run = smc.sample(log_likelihood=counted, priors=PRIORS, method=method, seed=1)
    assert run.log_evidence_se < 0.1
    assert_within(run.log_evidence, run.log_evidence_se, EVIDENCE)
    first = run.parameters.iloc[0]
    assert first["parameter"] == "b"
    assert_within(first["mean"], first["mean_se"], 2 * 9 / 9.25)
    assert run.facts["likelihood_calls"] == run.likelihood_calls == sum(sizes) < 100_000
    assert np.mean(sizes) > 100


def test_single_points_and_a_pool_give_the_same_numbers():
    keywords = {"log_likelihood": log_likelihood, "priors": PRIORS, "particles": 1000, "seed": 1}
    whole = smc.sample(**keywords).log_evidence
    assert smc.sample(vectorised=False, **keywords).log_evidence == whole
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        assert smc.sample(vectorised=False, pool=pool, **keywords).log_evidence == whole


def autoregression(**changes):
    laws = {
        "initial": lambda rng, n, p: rng.normal(0, 2, n),
        "transition": lambda rng, x, step, p: rng.normal(p["rho"] * x, p["sigma"]),
        "log_observation": lambda y, x, step, p: log_normal(y, x, 0.7),
    }
    return smc.Model.from_functions(**laws | changes, parameters={"rho": 0.8, "sigma": 1.0})


def test_a_model_of_functions_agrees_with_kalman(model, series):
    gappy = series.assign(y=series["y"].mask(series["time"] == 10))
    own = autoregression(
        observation=lambda rng, x, step, p: rng.normal(x, 0.7),
        log_transition=lambda x, previous, step, p: log_normal(x, p["rho"] * previous, p["sigma"]),
    )
    run = smc.filter(pickle.loads(pickle.dumps(own)), gappy, seed=1)
    assert_within(
        run.log_evidence,
        run.log_evidence_se,
        smc.filter(model, gappy, method="kalman").log_evidence,
    )
    assert smc.filter(own, gappy, seed=1, threads=1).states.equals(run.states)
    for name, keywords in [("smooth", {}), ("forecast", {"horizon": 2})]:
        found = getattr(smc, name)(own, gappy, seed=1, **keywords)
        exact = getattr(smc, name)(model, gappy, method="kalman", **keywords).states
        assert np.sqrt(np.mean(((found.states["mean"] - exact["mean"]) / exact["sd"]) ** 2)) < 0.05
    assert smc.simulate(own, steps=5, seed=1).data.shape == (5, 2)


def test_its_parameters_are_fitted_and_maximised(model, series):
    data = series[:30]
    prior = {"sigma": "uniform(0, 4)"}
    fixed = {"rho": 0.8, "tau": 0.7}
    exact = smc.fit(model, data, parameters=fixed, priors=prior, seed=1).parameters.iloc[0]
    found = smc.fit(
        autoregression(), data, priors=prior, particles=200, iterations=600, seed=1
    ).parameters
    assert found["parameter"].tolist() == ["sigma"]
    assert_within(found["mean"][0], np.hypot(found["mean_se"][0], exact["mean_se"]), exact["mean"])
    top = smc.maximise(model, data, parameters=fixed, seed=1).log_evidence
    best = smc.maximise(autoregression(), data, priors=prior, option={"searches": 4}, seed=1)
    assert smc.filter(model, data, parameters=best, method="kalman").log_evidence > top - 0.1


def test_counts_stay_integers_and_the_step_has_its_covariates():
    def transition(rng, x, step, p):
        assert (step, step.index, step.time, step.elapsed) == (1, 1, 2.5, 1.5)
        return np.column_stack([rng.binomial(x[:, 0], step.covariates["kept"]), x[:, 1]])

    own = smc.Model.from_functions(
        lambda rng, n, p: np.tile([100, 7], (n, 1)),
        transition,
        lambda y, x, step, p: np.zeros(len(x)),
        states=["alive", "other"],
        covariates=["kept"],
    )
    run = smc.filter(own, {"time": [1, 2.5], "y": [0, 0], "kept": [0.9, 0.25]}, seed=1)
    last = run.states.set_index(["time", "state"])["mean"][2.5]
    assert_within(last["alive"], 18.75**0.5 / 100, 25)
    assert last["other"] == pytest.approx(7)


def test_the_user_s_exception_comes_back_with_its_traceback(series):
    mine = KeyError("mine")

    def failing(*arguments):
        raise mine

    calls = [
        lambda: smc.sample(log_likelihood=failing, priors=PRIORS),
        lambda: smc.filter(autoregression(transition=failing), series),
        lambda: smc.fit(
            autoregression(log_observation=failing), series, priors={"rho": "uniform(0, 1)"}
        ),
    ]
    for call in calls:
        with pytest.raises(KeyError) as caught:
            call()
        assert caught.value is mine
        assert "failing" in [frame.name for frame in traceback.extract_tb(caught.tb)]


def test_wrong_shapes_and_nan_are_named(series):
    for function, words in [
        (lambda points: points, "one value for each row"),
        (lambda points: 0.0, "vectorised=False"),
        (lambda points: None, "returned None"),
        (lambda points: np.where(points[:, 0] > 5, np.nan, 0), "returned nan at {'b'"),
    ]:
        with pytest.raises(smc.InputError, match=words):
            smc.sample(log_likelihood=function, priors=PRIORS, seed=1)
    for change, words in [
        ({"initial": lambda rng, n, p: np.zeros((2, n))}, "`initial` returned the shape"),
        ({"transition": lambda rng, x, step, p: x[1:]}, "step 2: `transition` returned the shape"),
        ({"transition": lambda rng, x, step, p: x * np.nan}, "`transition` returned nan"),
        ({"log_observation": lambda y, x, step, p: x + np.inf}, "`log_observation` returned inf"),
    ]:
        with pytest.raises(smc.InputError, match=words):
            smc.filter(autoregression(**change), series)


def test_a_likelihood_may_itself_call_smc():
    def nested(point):
        given = {"initial_mean": point[0], "initial_sd": 0.3, "observation_sd": 0.4}
        return smc.filter("local-level", [2.0], parameters=given, method="kalman").log_evidence

    keywords = {"priors": {"a": "normal(2, 0.5)"}, "method": "importance", "particles": 300}
    run = smc.sample(log_likelihood=nested, vectorised=False, threads=1, seed=1, **keywords)
    assert_within(run.log_evidence, run.log_evidence_se, log_normal(2, 2, 0.5**0.5))
