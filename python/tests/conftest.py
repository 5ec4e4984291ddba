import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import smc

EXAMPLES = Path(__file__).parents[2] / "examples"
NILE = {"initial_mean": 1000, "initial_sd": 500, "level_sd": 38.33, "observation_sd": 122.88}
AUTOREGRESSION = """
parameter rho = 0.8 in (-1, 1)
parameter sigma = 1 ~ half_normal(2)
parameter tau = 0.7 ~ half_normal(2)
initial { x ~ normal(0, 2) }
transition { x ~ normal(rho * x, sigma) }
observation { y ~ normal(x, tau) }
"""


def command(*arguments):
    line = [sys.executable, "-m", "smc", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def command_json(*arguments):
    return json.loads(command(*arguments, "--json"))


def assert_within(found, error, exact):
    assert abs(found - exact) < 4.5 * error, (found, error, exact)


@pytest.fixture
def nile():
    return pd.read_csv(EXAMPLES / "data/nile.csv")


@pytest.fixture(scope="session")
def model():
    return smc.Model.parse(AUTOREGRESSION, "ar.smc")


@pytest.fixture(scope="session")
def series():
    # Stored, since a simulation's digits may change, and many such series have their maximum at
    # tau = 0.
    return pd.read_csv(EXAMPLES.parent / "crates/smc-runner/tests/inputs/autoregression.csv")


@pytest.fixture(scope="session")
def fitted(model, series):
    return smc.fit(model, series, parameters={"rho": 0.8}, seed=1)
