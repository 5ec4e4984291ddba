"""The user's tables go in, and their own times come back."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import smc

VALUES = [3.5, 4.25, np.nan, 5.0, 4.5, 6.0]
LEVEL = {"initial_mean": 4, "initial_sd": 2, "level_sd": 1, "observation_sd": 0.5}
EXACT = {"parameters": LEVEL, "method": "kalman"}


def test_every_kind_of_table_gives_one_answer():
    missing = [None if np.isnan(value) else value for value in VALUES]
    tables = [
        np.array(VALUES),
        np.array(VALUES, dtype=np.float32)[:, None],
        np.ma.masked_equal(np.nan_to_num(VALUES, nan=-9), -9),
        missing,
        {"flow": VALUES},
        pd.Series(VALUES),
        pd.Series(missing, dtype="Float64", name='a, "b"'),
        pd.Series(missing, dtype=object),
        pd.Series(VALUES).astype("category"),
        pd.DataFrame(np.array(VALUES)),
        pd.DataFrame({"place": ["#1, x"] * 6, "flow": VALUES}),
        pl.Series(missing),
        pl.DataFrame({"day": range(6), "flow": missing}),
        pl.DataFrame({"flow": VALUES}).lazy(),
    ]
    mean, variance, exact = 4.0, 3.0, 0.0
    for value in VALUES:
        variance += 1
        if not np.isnan(value):
            spread = variance + 0.25
            exact -= 0.5 * (np.log(2 * np.pi * spread) + (value - mean) ** 2 / spread)
            mean, variance = mean + variance / spread * (value - mean), 0.25 * variance / spread
    for table in tables:
        assert smc.filter("local-level", table, **EXACT).log_evidence == pytest.approx(exact), table


INDEXES = [
    pd.date_range("2024-01-30", periods=8, freq="D"),
    pd.date_range("2023-10-31", periods=8, freq="ME"),
    pd.date_range("2024-03-24", periods=8, freq="D", tz="Europe/Paris"),
    pd.date_range("2024-10-26 22:00", periods=8, freq="h", tz="Europe/Paris"),
    pd.date_range("2024-01-01 10:00", periods=8, freq="250ms"),
    pd.period_range("2023-08", periods=8, freq="M"),
    pd.period_range("2023-01", periods=8, freq="Q"),
    pd.period_range("2023-12-01", periods=8, freq="W"),
    pd.period_range("1871", periods=8, freq="Y"),
    pd.timedelta_range("1h", periods=8, freq="10min"),
    pd.Index(range(1871, 1879)),
    pd.Index(np.arange(8) / 4, name="depth"),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_results_keep_the_index_and_a_forecast_continues_it(index):
    data = pd.Series(VALUES, index[:6])
    run = smc.filter("local-level", data, **EXACT)
    assert run.states["time"].dtype == index.dtype
    assert run.states["time"].tolist() == index[:6].tolist()
    ahead = smc.forecast("local-level", data, horizon=2, **EXACT)
    assert ahead.observations["time"].tolist() == index[6:].tolist()
    assert smc.filter("local-level", data[::-1], **EXACT).states.equals(run.states)


def test_a_column_of_dates_is_the_time_whatever_the_index():
    days = [datetime.date(2024, 2, day) for day in range(1, 7)]
    frames = [
        pd.DataFrame({"flow": VALUES, "seen": pd.to_datetime(days)}, index=[3, 9, 4, 5, 8, 7]),
        pl.DataFrame({"flow": VALUES, "seen": days}),
    ]
    for frame in frames:
        assert smc.filter("local-level", frame, **EXACT).states["time"].dt.date.tolist() == days


def test_bad_tables_are_refused_in_python_s_words():
    cases = [
        (pd.DataFrame({"y": [1.0, 2.0, "oops", 3.0, 4.0]}), "row 2"),
        (pd.DataFrame({"a": VALUES, "b": VALUES}), "`column`"),
        (pd.Series([1.0, np.inf, 2.0]), "row 1"),
        (pd.Series(VALUES[:2], pd.to_datetime(["2024-01-01", None])), "row 1"),
        (pd.DataFrame(), "no rows"),
        (np.zeros((2, 2, 2)), "shape"),
        (object(), "no table"),
        ("absent.csv", "absent.csv"),
    ]
    for table, words in cases:
        with pytest.raises(smc.InputError, match=words) as caught:
            smc.filter("local-level", table)
        assert "--" not in str(caught.value)
