"""Each command gives the numbers that the command line does."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import AUTOREGRESSION, EXAMPLES, NILE, assert_within, command, command_json

import smc

CALLS = [
    ("filter", {"particles": 1e3, "proposal": "optimal"}, "--particles 1e3 --proposal optimal"),
    ("smooth", {"option": {"moves": 2}, "particles": 500}, "-o moves=2 --particles 500"),
    ("forecast", {"horizon": 3, "scenario": "a:rho=0"}, "--horizon 3 --scenario a:rho=0"),
    ("fit", {"priors": {"tau": "uniform(0,3)"}}, "--prior tau=uniform(0,3)"),
    ("maximise", {"start": {"rho": 0.1}, "transform": "diff"}, "--start rho=0.1 --transform diff"),
    ("profile", {"parameter": "sigma"}, "--parameter sigma"),
]


@pytest.mark.filterwarnings("ignore::smc.SmcWarning")
@pytest.mark.parametrize(("name", "keywords", "flags"), CALLS)
def test_the_same_seed_gives_the_command_s_numbers(name, keywords, flags, model, series, tmp_path):
    (tmp_path / "ar.smc").write_text(AUTOREGRESSION)
    series.to_csv(tmp_path / "ar.csv", index=False)
    files = [tmp_path / "ar.smc", tmp_path / "ar.csv"]
    expected = command_json(name, *files, *flags.split(), "--seed", 3, "--out", tmp_path / "theirs")
    run = getattr(smc, name)(model, series, seed=3, **keywords)
    for key in expected.keys() - {"warnings"}:
        assert run.json[key] == expected[key], key
    run.save(tmp_path / "ours")
    for path in (tmp_path / "theirs").glob("*.csv"):
        assert (tmp_path / "ours" / path.name).read_bytes() == path.read_bytes()
        if path.name.startswith("stan_"):
            continue  # A copy of a chain, and no table of its own.
        table = pd.read_csv(path)
        pd.testing.assert_frame_equal(run.tables[path.stem], table, check_dtype=False, rtol=1e-12)
    assert command_json("run", tmp_path / "ours")["states"] == expected["states"]


def test_a_registered_target_is_sampled_as_the_command_does():
    path = EXAMPLES / "data/pima.csv"
    flags = ["--response", "type", "--column", "glu,bmi", "--particles", 2000, "--seed", 1]
    expected = command_json("sample", "probit-regression", path, *flags)
    frame = pd.read_csv(path).astype({"type": "category"})
    keywords = {"response": "type", "column": ["glu", "bmi"], "particles": 2000, "seed": 1}
    assert (
        smc.sample("probit-regression", frame, **keywords).log_evidence == expected["log_evidence"]
    )


def test_the_command_is_installed():
    assert command("--version").split() == ["smc", smc.__version__]


def test_a_filter_s_tables_belong_to_its_numbers_after_its_file_has_gone(nile, tmp_path):
    nile.to_csv(tmp_path / "nile.csv", index=False)
    run = smc.filter("local-level", tmp_path / "nile.csv", parameters=NILE)
    before = run.json["states"][0]["mean"]
    (tmp_path / "nile.csv").unlink()
    assert run.states["mean"].tolist() == before


def test_results_feed_later_calls(model, series, fitted, tmp_path):
    best = smc.maximise(model, series, seed=1)
    again = smc.filter(model, series, parameters=best, method="kalman")
    assert again.log_evidence == pytest.approx(best.log_evidence, abs=1e-9)
    plain = smc.maximise(model, series, parameters={"rho": 0, "tau": 0.1}, seed=1)
    table = smc.compare({"plain": plain, "best": best})
    assert table.runs["folder"].tolist() == ["best", "plain"]
    assert table.runs["difference"][1] == pytest.approx(plain.facts["aic"] - best.facts["aic"])
    with pytest.raises(smc.InputError, match="run 1 and run 2 have different data"):
        smc.compare(best, smc.maximise(model, series[:90], seed=1))

    fitted.save(tmp_path / "fit")
    keywords = {"horizon": 2, "method": "kalman", "seed": 1}
    ahead = smc.forecast(model, series, posterior=fitted, out=tmp_path / "ahead", **keywords)
    from_folder = smc.forecast(model, series, posterior=tmp_path / "fit", **keywords)
    assert ahead.observations.equals(from_folder.observations)
    assert smc.run(tmp_path / "ahead").observations.equals(ahead.observations)


def test_a_panel_keeps_its_units_and_takes_a_table_of_parameters(model, series):
    panel = pd.concat([series.assign(town=7), series[:40].assign(town=12)])
    taus = pd.DataFrame({"town": [7, 12], "tau": [0.5, 2.0]})
    run = smc.filter(model, panel, unit="town", parameters=taus, method="kalman")
    alone = smc.filter(model, series[:40], parameters={"tau": 2}, method="kalman")
    assert run.units.set_index("unit")["log_evidence"][12] == alone.log_evidence
    indexed = panel.set_index(["town", "time"])
    again = smc.filter(model, indexed, unit="town", parameters=taus, method="kalman")
    assert again.states.equals(run.states)


def test_covariates_come_in_the_data_or_in_a_frame_of_their_own():
    model = smc.Model.parse(
        "covariate push linear\ninitial { x ~ normal(0, 1) }\n"
        "transition { x ~ normal(x + push, 1) }\nobservation { y ~ normal(x, 1) }"
    )
    data = pd.DataFrame({"time": [1, 2, 3], "y": [0.0, 2.5, 5.0]})
    table = pd.DataFrame({"time": [0, 4], "push": [0.0, 4.0]})
    apart = smc.filter(model, data, covariate_file=table, method="kalman")
    together = data.assign(push=[1.0, 2.0, 3.0])
    assert smc.filter(model, together, method="kalman").log_evidence == apart.log_evidence
    ahead = smc.forecast(model, together, inputs={"time": [4], "push": [10.0]}, method="kalman")
    assert ahead.states["mean"][0] == pytest.approx(apart.states["mean"][2] + 10)


def test_a_checkpoint_takes_further_rows(model, series, tmp_path):
    keywords = {"particles": 500, "seed": 1}
    smc.filter(model, series[:60], checkpoint=tmp_path / "saved", **keywords)
    resumed = smc.filter(model, series, checkpoint=tmp_path / "saved", **keywords)
    assert resumed.states.equals(smc.filter(model, series, **keywords).states)
    with pytest.raises(smc.InputError, match="another job"):
        smc.filter(model, series, checkpoint=tmp_path / "saved", particles=400)


def test_rows_one_at_a_time_give_the_whole_filter_s_numbers(model, series):
    whole = smc.filter(model, series, particles=500, seed=1)
    live = smc.Filter(model, particles=500, seed=1)
    means = []
    for _, row in series.iterrows():
        with pytest.raises(smc.InputError, match="infinite"):
            live.update(np.inf, time=row["time"])
        means.append(live.update(row, time=row["time"])["x_mean"])
    assert means == whole.states["mean"].tolist()
    assert (live.log_evidence, live.log_evidence_se) == (whole.log_evidence, whole.log_evidence_se)
    with pytest.raises(smc.InputError, match="does not follow"):
        live.update(0.0, time=5)


def test_models_and_results_are_pickled(model, series, fitted, tmp_path):
    run = smc.filter(pickle.loads(pickle.dumps(model)), series, seed=1)
    for original in (run, fitted, smc.simulate(model, steps=3, seed=1)):
        copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(original))))
        assert (copy.json, repr(copy)) == (original.json, repr(original))
        assert copy.states.equals(original.states)
    copy = pickle.loads(pickle.dumps(fitted))
    assert len(smc.smooth(model, series, posterior=copy, method="kalman").states) == 100
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(smc.InputError, match="not empty"):
        copy.save(tmp_path)


def test_resampling_is_unbiased():
    weights = np.array([1.0, 0.0, 2.5, 0.5])
    for scheme in ("systematic", "stratified", "residual", "multinomial"):
        draws = [smc.resample(weights, scheme, seed) for seed in range(2000)]
        counts = np.array([np.sum(own == 2) for own in draws])
        assert_within(counts.mean(), counts.std() / 2000**0.5, 2.5)
        assert not np.any(np.array(draws) == 1)
    for bad in ([], [0.0], [1.0, np.nan], [[1.0]], [-1.0, 2.0], "text"):
        with pytest.raises(smc.InputError):
            smc.resample(bad)


@pytest.mark.parametrize("name", ["", "_commands", "_live", "_model", "_saved", "_tools"])
def test_the_docstrings_examples_hold(name):
    found = doctest.testmod(getattr(smc, name) if name else smc)
    assert found.attempted > 0 and found.failed == 0
