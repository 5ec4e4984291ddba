"""Files and frames that pass between us and other programs."""

import datetime
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import smc


def test_cmdstanpy_and_arviz_read_the_chains(fitted, tmp_path):
    cmdstanpy = pytest.importorskip("cmdstanpy")
    arviz = pytest.importorskip("arviz")
    fitted.save(tmp_path)
    files = sorted(map(str, tmp_path.glob("chain_*.csv")))
    ours = fitted.draws["tau"].to_numpy()
    fit = cmdstanpy.from_output_files(sorted(tmp_path.glob("stan_*")))
    assert np.array_equal(fit.stan_variable("tau"), ours)
    assert np.allclose(arviz.from_cmdstan(files).posterior["tau"].to_numpy().ravel(), ours, 1e-14)


@pytest.mark.parametrize("write", ["write_parquet", "write_ipc", "write_ipc_stream"])
def test_parquet_and_arrow_files_give_what_their_frame_does(model, tmp_path, write):
    polars = pytest.importorskip("polars")
    days = [datetime.date(2024, 3, day) for day in (6, 5, 4, 3)]
    frame = polars.DataFrame({"when": days, "y": [0.1 + 0.2, None, -1.5, 2.0]})
    getattr(frame, write)(tmp_path / "table")
    found = smc.filter(model, tmp_path / "table", method="kalman")
    assert found.log_evidence == smc.filter(model, frame, method="kalman").log_evidence
    assert found.json["data"]["first"] == "2024-03-03"


def test_tables_in_two_zones_are_lined_up():
    text = """time in days
        covariate rain linear
        initial { x ~ normal(0, 1) }
        transition { x ~ normal(x, 1) }
        observation { y ~ normal(x + rain, 1) }"""
    model = smc.Model.parse(text)
    days = pd.date_range("2024-07-01", periods=6, tz="Asia/Tokyo")
    data = pd.DataFrame({"y": [5.0, 1.5, 7]}, index=days[1:4])
    rain = pd.DataFrame({"rain": [0.0, 5, 1, 7, 2, 3]}, index=days)
    found = [
        smc.filter(model, data, covariate_file=own, seed=1).log_evidence
        for own in (rain, rain.tz_convert("UTC"))
    ]
    assert found[0] == found[1]


def test_an_unnamed_index_of_dates_as_text_is_the_time(model):
    data = pd.DataFrame({"y": [1.0, 4, 2]}, index=["2024-01-01", "2024-01-02", "2024-01-03"])
    found = [smc.filter(model, own, method="kalman").log_evidence for own in (data, data[::-1])]
    assert found[0] == found[1]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="it needs R with the package posterior")
def test_r_s_posterior_reads_the_chains(fitted, tmp_path):
    fitted.save(tmp_path)
    script = """if (!requireNamespace("posterior")) quit(status = 77)
        draws <- posterior::as_draws_list(lapply(Sys.glob("chain_*.csv"), read.csv))
        cat(sprintf("%.17g", posterior::extract_variable(draws, "tau")))"""
    run = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=False)
    if run.returncode == 77:
        pytest.skip("R lacks the package posterior")
    assert np.allclose(np.array(run.stdout.split(), float), fitted.draws["tau"], 1e-14, 0)
