import numpy as np
import pandas as pd
import pytest
from conftest import EXAMPLES, NILE, command_json

import smc

FLAGS = [word for name, value in NILE.items() for word in ("-p", f"{name}={value}")]


def test_a_forecast_has_the_commands_quantiles_totals_and_paths(nile):
    run = smc.forecast("local-level", nile, 3, parameters=NILE, quantiles=[0.01], paths=7, seed=1)
    line = ["forecast", "local-level", EXAMPLES / "data/nile.csv", *FLAGS, "--horizon", 3]
    same = command_json(*line, "--quantiles", 0.01, "--seed", 1)
    assert run.totals["q01"].tolist() == same["totals"][0]["quantiles"]["0.01"]
    assert run.paths.shape == (21, 4)


def test_a_back_test_keeps_the_frames_dates(model, series):
    dated = series["y"].set_axis(pd.date_range("2024-01-01", periods=100))
    first = dated.index[80]
    fitted = smc.backtest(model, dated, first, 2, parameters={"rho": 0.8}, seed=1)
    assert fitted.scores["forecasts"].tolist() == [20, 20]
    assert (fitted.forecasts["time"].min(), fitted.forecasts["origin"].min()) == (
        first,
        dated.index[78],
    )
    wrong = smc.backtest(model, dated, first, 2, parameters={"rho": 0, "sigma": 3, "tau": 9})
    assert smc.compare({"wrong": wrong, "fitted": fitted}).runs["folder"][0] == "fitted"


def test_a_fit_serves_a_filter_a_simulation_and_a_later_fit(model, series, fitted):
    longer = pd.concat([series, pd.DataFrame({"time": [101, 102], "y": [0.1, 0.3]})])
    assert smc.filter(model, longer, posterior=fitted, seed=1).facts["new_rows"] == 2
    drawn = smc.simulate(model, posterior=fitted, paths=5, seed=1)
    assert len(drawn.paths) == 500
    assert drawn.draws["tau"].isin(fitted.draws["tau"]).all()
    again = smc.fit(model, longer, parameters={"rho": 0.8}, start=fitted, seed=1)
    assert "after 200 of warm-up" in again.settings["chains"]


def test_a_static_target_gives_arviz_its_rows():
    arviz = pytest.importorskip("arviz")
    text = "parameter mu ~ normal(0, 10)\nobservation { y ~ normal(mu, 1) }"
    values = np.random.default_rng(1).normal(size=30)
    found = arviz.loo(smc.sample(smc.Model.parse(text), values, seed=1).to_arviz())
    variance = 1 / (29 + 0.01)
    gaps = values - (values.sum() - values) * variance
    exact = -0.5 * (gaps**2 / (1 + variance) + np.log(2 * np.pi * (1 + variance))).sum()
    assert abs((found.elpd if hasattr(found, "elpd") else found.elpd_loo) - exact) < 0.15


def test_a_live_filter_goes_on_from_its_checkpoint(tmp_path):
    rows = list(enumerate([1.0, 1.4, 0.2, 2.0], 1))
    whole = smc.Filter("local-level", seed=1)
    expected = [whole.update(value, time) for time, value in rows]
    first = smc.Filter("local-level", seed=1, checkpoint=tmp_path / "saved")
    assert [first.update(value, time) for time, value in rows[:2]] == expected[:2]
    del first
    second = smc.Filter("local-level", checkpoint=tmp_path / "saved")
    assert [second.update(value, time) for time, value in rows] == [{}, {}, *expected[2:]]
    ahead = smc.forecast("local-level", horizon=2, checkpoint=tmp_path / "saved")
    assert ahead.observations["time"].tolist() == [5, 6]


def test_a_fit_notices_an_edited_model(model, series, fitted):
    edited = smc.Model.parse(model.text.replace("rho * x", "-rho * x"), model.name)
    with pytest.warns(smc.SmcWarning) as caught:
        smc.forecast(edited, series, 1, posterior=fitted, method="kalman", seed=1)
    assert "model-changed" in [own.message.code for own in caught]


def test_a_model_is_described(model):
    assert "half" in smc.describe(model)


def test_a_live_filter_reads_a_rows_time_and_notices_a_gap(model):
    live = smc.Filter(model, seed=1)
    for time in (3, 4):
        live.update({"time": time, "y": 0.1})
    with pytest.warns(smc.SmcWarning, match="from 1 to 40 apart"):
        live.update({"time": 44, "y": 0.1})
