"""Warnings, errors, signals, threads, forks, figures and ArviZ."""

import multiprocessing
import os
import signal
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from conftest import NILE, assert_within

import smc


def test_a_warning_is_raised_at_the_user_s_line_and_kept(nile):
    sharp = NILE | {"observation_sd": 1}
    with pytest.warns(smc.SmcWarning) as caught:
        run = smc.filter("local-level", nile, parameters=sharp, particles=100, seed=1)
    assert [own.message.code for own in caught] == [own["code"] for own in run.warnings]
    assert (caught[0].filename, caught[0].message.code) == (__file__, "weight-collapse")
    assert "`proposal`" in run.warnings[0]["message"] and "--" not in repr(run)


def test_mistakes_raise_our_own_errors(nile):
    cases = [
        ({"parameters": {"level": 1}}, smc.InputError, "level_sd"),
        ({"parameters": {"level_sd": float("nan")}}, smc.InputError, "finite"),
        ({"parameters": {"level_sd": "wide"}}, smc.InputError, "a number"),
        ({"parameters": [1, 2]}, smc.InputError, "dictionary"),
        ({"particles": 0}, smc.InputError, "particles"),
        ({"particles": 1.5}, smc.InputError, "`particles`"),
        ({"particles": 1e15}, smc.InputError, "memory"),
        ({"seed": -1}, smc.InputError, "`seed`"),
        ({"transform": "root"}, smc.InputError, "log-returns"),
        ({"method": "backward"}, smc.UnsupportedError, "`method`"),
        ({"particle": 10}, TypeError, "did you mean 'particles'"),
    ]
    for keywords, kind, words in cases:
        with pytest.raises(kind, match=words):
            smc.filter("local-level", nile, **keywords)
    with pytest.raises(smc.InputError, match="line 1|1 \\|"):
        smc.Model.parse("initial { x ~ norml(0, 1) }\nobservation { y ~ normal(x, 1) }")
    narrow = smc.Model.parse(
        "initial { x = 0 }\ntransition { x = 0 }\nobservation { y ~ uniform(x, 1) }"
    )
    with pytest.raises(smc.InferenceError) as caught:
        smc.filter(narrow, pd.Series([0.5, 3.0], [1990, 1991]))
    assert (caught.value.step, caught.value.label) == (2, "1991")


@pytest.mark.parametrize("saves", [False, True])
def test_ctrl_c_stops_a_job_that_runs_without_the_gil(saves, tmp_path):
    # A process that starts in the background inherits an order to ignore the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread can only send the signal if the job has let go of the GIL.
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    checkpoint = tmp_path / "saved" if saves else None
    with pytest.raises(KeyboardInterrupt):
        smc.filter("stochastic-volatility", np.ones(200_000), particles=1e6, checkpoint=checkpoint)
    assert (tmp_path / "saved").exists() == saves
    assert smc.filter("local-level", [1.0, 2.0], seed=1).steps == 2


def evidence(seed):
    return smc.filter("local-level", [1.0, 2.0, 1.5], particles=1e5, seed=seed).log_evidence


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_does_not_hang():
    expected = [evidence(seed) for seed in (1, 2)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(evidence, (1, 2)).get(60) == expected


def test_long_work_draws_a_bar_in_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)

    def slow(points):
        time.sleep(0.3)
        return -0.5 * points[:, 0] ** 2

    smc.sample(
        log_likelihood=slow,
        priors={"a": "normal(0, 2)"},
        method="mixture-pmc",
        iterations=5,
        seed=1,
    )
    assert "\radapting [#" in capsys.readouterr().err


def test_results_are_drawn_and_shown(model, series, fitted):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("agg")
    dated = series["y"].set_axis(pd.date_range("2024-01-01", periods=100)).rename("y")
    run = smc.filter(model, dated, seed=1)
    [axes] = run.plot("hidden state").axes
    assert list(axes.lines[0].get_xdata()) == list(dated.index)
    assert list(axes.lines[0].get_ydata()) == run.states["mean"].tolist()
    for result in (run, fitted, smc.profile(model, series, "rho", seed=1)):
        result.plot(most=40).canvas.draw()
        assert "&lt;svg" in result._repr_html_()


def test_arviz_gets_the_draws_the_data_and_predictive_draws(series, fitted):
    arviz = pytest.importorskip("arviz")
    found = fitted.to_arviz()
    ours = fitted.parameters.set_index("parameter")
    assert found.posterior["tau"].shape == (4, len(fitted.chain_1))
    assert np.array_equal(found.posterior["tau"][1], fitted.chain_2["tau"])
    assert float(arviz.rhat(found)["sigma"]) == pytest.approx(ours["rhat"]["sigma"], abs=1e-5)
    assert np.array_equal(found.observed_data["y"], series["y"])
    assert np.array_equal(found.observed_data["time"], series["time"])
    # Given a draw, y[t] - 0.8 y[t-1] has the variance sigma^2 + 1.64 tau^2.
    replicates = found.posterior_predictive["y"]
    y = replicates.to_numpy()
    own = {
        name: found.posterior[name].sel(draw=replicates["draw"]).to_numpy() for name in ours.index
    }
    ratios = ((y[..., 1:] - 0.8 * y[..., :-1]) ** 2).mean(-1) / (
        own["sigma"] ** 2 + 1.64 * own["tau"] ** 2
    )
    assert_within(ratios.mean(), ratios.std() / ratios.size**0.5, 1)


def test_arviz_gets_arrays_from_a_sample():
    pytest.importorskip("arviz")
    priors = {"b[1]": "normal(0, 1)", "b[2]": "normal(5, 1)", "c": "uniform(0, 1)"}
    run = smc.sample(log_likelihood=lambda points: -points[:, 2], priors=priors, seed=1)
    posterior = run.to_arviz().posterior
    assert posterior["b"].shape == (1, run.particles, 2)
    assert float(posterior["b"].sel(b_dim_0=2).mean()) == pytest.approx(
        run.draws_equal_weight["b[2]"].mean()
    )
