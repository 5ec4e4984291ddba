"""A posterior in ArviZ's layout."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import Error, InputError, warn

if TYPE_CHECKING:
    from ._result import Result

# About so many of the draws get a simulation of the data.
_REPLICATES = 400


def _chains(result: Result) -> list[Any]:
    """Each chain's table, cut to the length of the shortest."""
    chains = [table for name, table in result.tables.items() if name.startswith("chain_")]
    return [chain.tail(min(map(len, chains))) for chain in chains]


def _order(result: Result) -> Any:
    """Resampling leaves copies side by side, which would look like a chain that sticks."""
    return np.random.default_rng(result.seed).permutation(len(result.tables["draws_equal_weight"]))


def _draws(result: Result) -> tuple[list[str], Any]:
    """The unknowns' names, and their values by chain, draw and unknown."""
    chains = _chains(result)
    table = result.tables.get("draws" if chains else "draws_equal_weight")
    if table is None:
        raise InputError("this result has no draws; use that of `smc.fit` or `smc.sample`")
    names = [name for name in table.columns if not name.startswith(".")]
    if chains:
        return names, np.array([chain[names].to_numpy() for chain in chains])
    return names, table[names].to_numpy()[None, _order(result)]


def _log_likelihood(xarray: Any, result: Result) -> dict[str, Any]:
    table = result.tables.get("log_likelihood")
    if table is None:
        return {}
    places = np.argsort(_order(result))[table["draw"].to_numpy(dtype=int) - 1]
    values = table.iloc[np.argsort(places), 1:]
    rows = [int(name.removeprefix("row_")) for name in values.columns]
    coordinates = {"chain": [0], "draw": np.sort(places), "observation": rows}
    variable = (("chain", "draw", "observation"), values.to_numpy()[None])
    return {"log_likelihood": xarray.Dataset({"observations": variable}, coordinates)}


def replicates(result: Result) -> Any:
    """Which draws of each chain were simulated, and the data by chain, draw, row and column.

    It is None if the result is no fit, and the reason if its model cannot be simulated.
    """
    if result.json.get("command") != "fit" or "draws" not in result.tables:
        return None
    names, draws = _draws(result)
    kept = np.arange(0, draws.shape[1], max(1, draws.shape[0] * draws.shape[1] // _REPLICATES))
    points = draws[:, kept].reshape(-1, len(names))
    seeds = np.random.SeedSequence(result.seed).generate_state(len(points), np.uint64).tolist()
    tables = []
    for point, seed in zip(points.tolist(), seeds, strict=True):
        try:
            columns = result._answer().replicated(list(zip(names, point, strict=True)), seed)
        except Error as error:
            return str(error)
        tables.append([cells for _, cells in columns if not isinstance(cells, list)])
    values = np.array(tables).swapaxes(1, 2)
    return kept, values.reshape(len(draws), len(kept), *values.shape[1:])


def _posterior(xarray: Any, names: list[str], draws: Any) -> Any:
    """Entries such as `b[2]` and `tau[Bath]` become arrays, where they fill one."""
    groups: dict[str, dict[tuple[Any, ...], int]] = {}
    for at, name in enumerate(names):
        stem, *indices = re.split(r"\]\[|\[|(?<=\d),(?=\d)", name.removesuffix("]"))
        key = tuple(int(own) if re.fullmatch(r"[1-9]\d*", own) else own for own in indices)
        groups.setdefault(stem, {})[key] = at
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {"chain": range(draws.shape[0]), "draw": range(draws.shape[1])}
    for stem, entries in groups.items():
        axes = [list(dict.fromkeys(axis)) for axis in zip(*entries, strict=False)]
        is_whole = len({len(key) for key in entries}) == 1 and np.prod(
            [len(a) for a in axes]
        ) == len(entries)
        if not is_whole:
            variables |= {names[at]: (("chain", "draw"), draws[..., at]) for at in entries.values()}
            continue
        places = np.empty([len(axis) for axis in axes], dtype=int)
        for key, at in entries.items():
            places[tuple(axis.index(own) for axis, own in zip(axes, key, strict=True))] = at
        dimensions = [f"{stem}_dim_{at}" for at in range(len(axes))]
        coordinates |= dict(zip(dimensions, axes, strict=True))
        variables[stem] = (("chain", "draw", *dimensions), draws[..., places])
    return xarray.Dataset(variables, coordinates)


def _data(xarray: Any, result: Result) -> dict[str, Any]:
    observed = result._observed
    if observed is None:
        return {}
    labels = 2 if "units" in result.json else 1
    names = list(observed.columns[labels:])
    row = (
        "time"
        if labels == 1 and observed.iloc[:, 0].is_unique and result.json["command"] != "sample"
        else "row"
    )
    coordinates: dict[Any, Any] = {}
    for name, column in observed.iloc[:, :labels].items():
        # ArviZ keeps no zone, and in UTC a local midnight would fall on another day.
        is_daily = getattr(column.dtype, "tz", None) and column.dt.time.nunique() == 1
        coordinates[name] = (row, column.dt.tz_localize(None) if is_daily else column)
    values = {
        name: (row, observed.iloc[:, labels + at].to_numpy()) for at, name in enumerate(names)
    }
    groups = {"observed_data": xarray.Dataset(values, coordinates)}
    found = result._replicates
    if isinstance(found, str):
        warn("no-predictive-draws", f"there are no predictive draws: {found}")
    elif found is not None:
        kept, draws = found
        simulated = {
            name: (("chain", "draw", row), draws[..., at]) for at, name in enumerate(names)
        }
        places = {"chain": range(len(draws)), "draw": kept}
        groups["posterior_predictive"] = xarray.Dataset(simulated, {**coordinates, **places})
    return groups


def converted(result: Result) -> Any:
    try:
        import arviz
        import xarray
    except ImportError:
        raise ImportError("this needs ArviZ: pip install 'smc-rs[arviz]'") from None

    names, draws = _draws(result)
    groups = {"posterior": _posterior(xarray, names, draws), **_data(xarray, result)}
    groups |= _log_likelihood(xarray, result)
    chains = _chains(result)
    if chains:
        columns = {"lp": "lp__", "acceptance_rate": "accept_stat__"}
        statistics = {
            name: (("chain", "draw"), np.array([chain[column] for chain in chains]))
            for name, column in columns.items()
        }
        places = {key: groups["posterior"][key].to_numpy() for key in ("chain", "draw")}
        groups["sample_stats"] = xarray.Dataset(statistics, places)
    groups["posterior"].attrs["inference_library"] = "smc"
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
