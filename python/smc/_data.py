"""Frames, series and arrays as tables for the command's own reader, and its tables as frames."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import InputError, reworded
from ._times import Clock

if TYPE_CHECKING:
    import pandas as pd

_TIME_NAME = re.compile(r"t|.*(time|date|year|month|week|day|hour|step|period).*", re.IGNORECASE)


_COUNTERS = ("path", "horizon", "forecasts", "side")
_DATE = re.compile(r"\d{4}|\d[-/.:]\d|\d[- ][A-Za-z]{3}")


def is_path(value: object) -> bool:
    return isinstance(value, (str, os.PathLike))


@dataclass
class Labels:
    """What turns the texts in a result's tables back into the user's times and units."""

    clock: Clock | None = None
    unit_column: str | None = None
    units: dict[str, Any] = field(default_factory=dict)
    is_frame: bool = False

    def reworded(self, message: str) -> str:
        """A warning with the frame's row for the line of its copy, whose first is the header."""
        if self.is_frame:
            message = re.sub(r", line (\d+)\)", lambda line: f", row {int(line[1]) - 2})", message)
        return reworded(message)

    def times(self, labels: Sequence[str]) -> Any:
        import pandas as pd

        codes, distinct = pd.factorize(np.asarray(labels, dtype=object))
        if self.clock is not None:
            return self.clock.read(list(distinct)).take(codes)
        try:
            return pd.to_numeric(distinct).take(codes)
        except ValueError:
            return labels

    def written(self, time: Any) -> str:
        """One of the user's times, as the data's are written."""
        import pandas as pd

        if self.clock is None:
            return str(time)
        try:
            moment: Any = pd.Index([time]).astype(self.clock.dtype)
        except (TypeError, ValueError):
            raise InputError(f"{time!r} is not a time like those of the data") from None
        found = Clock.of(moment, self.clock)
        return str(found[1][0] if found else time)

    def frame(self, columns: Sequence[tuple[str, Any]]) -> pd.DataFrame:
        import pandas as pd

        def restored(name: str, cells: Any) -> Any:
            if not isinstance(cells, list):
                is_whole = name in _COUNTERS and np.array_equal(cells, np.round(cells))
                return cells.astype(np.int64) if is_whole else cells
            if name in ("time", "origin"):
                return self.times(cells)
            if name in ("unit", self.unit_column):
                return [self.units.get(cell, cell) for cell in cells]
            return cells

        # Names may repeat, as when a state is called `time`.
        frame = pd.DataFrame({at: restored(*column) for at, column in enumerate(columns)})
        return frame.set_axis([name for name, _ in columns], axis="columns")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""').replace("\r", " ").replace("\n", " ") + '"'


def _cells(column: Any) -> list[str]:
    import pandas as pd

    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return [repr(cell) if cell == cell else "NA" for cell in column.tolist()]

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return _quoted(value)
        if np.ndim(value) > 0:
            raise InputError("a cell holds several values; give each a column of its own")
        if pd.isna(value):
            return "NA"
        return str(int(value)) if isinstance(value, (bool, np.bool_)) else _quoted(str(value))

    return [cell(value) for value in column.tolist()]


def _array_columns(data: Any, names: Sequence[str]) -> dict[str, Any]:
    try:
        array: Any = np.ma.asarray(data, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"a {type(data).__name__} like this is no table; give a path, a pandas or Polars "
            "frame, a Series or an array of numbers"
        ) from None
    if array.ndim not in (1, 2):
        raise InputError(f"the data has the shape {array.shape}; give one row for each step")
    columns = array[None, :] if array.ndim == 1 else array.T
    if len(names) != len(columns):
        names = ["y"] if len(columns) == 1 else [f"y{at + 1}" for at in range(len(columns))]
    return dict(zip(names, columns, strict=True))


def _as_pandas(data: Any, observed: Sequence[str], read: dict[str, Any]) -> pd.DataFrame:
    import pandas as pd

    if type(data).__module__.partition(".")[0] == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        if hasattr(data, "columns"):
            return pd.DataFrame({own.name: _from_polars(own) for own in data.get_columns()})
        data = _from_polars(data).rename(data.name or None)
    if isinstance(data, pd.Series):
        own = data.name if isinstance(data.name, str) and len(observed) != 1 else None
        return data.to_frame(own or (observed[0] if len(observed) == 1 else "y"))
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"the columns make no table: {error}") from None
    read.setdefault("time", "none")
    return pd.DataFrame(_array_columns(data, observed))


def _from_polars(column: Any) -> pd.Series[Any]:
    """Polars' own conversion needs PyArrow."""
    import pandas as pd

    return pd.Series(column.to_list())


def _are_dates(level: Any) -> bool:
    return level.inferred_type == "string" and bool(_DATE.search(str(level[0])))


def _index_columns(frame: pd.DataFrame, read: dict[str, Any]) -> list[tuple[str, Any]]:
    """The levels of the index that are more than row numbers."""
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    columns = []
    for level in levels:
        is_timed = level.dtype.kind in "mM" or hasattr(level, "to_timestamp")
        if level.name is not None:
            columns += [] if level.name in frame.columns else [(str(level.name), level)]
        elif is_timed or (
            len(levels) == 1
            and "time" not in read
            and "unit" not in read
            and (level.dtype.kind in "iuf" or level.inferred_type == "date" or _are_dates(level))
            and not np.array_equal(level, np.arange(len(level)))
            and not any(_TIME_NAME.fullmatch(str(name)) for name in frame.columns)
            and not any(dtype.kind in "mM" for dtype in frame.dtypes)
        ):
            columns.append(("time" if "time" not in frame.columns else "index", level))
    return columns


def encoded(
    data: Any,
    read: dict[str, Any],
    observed: Sequence[str] = (),
    is_timed: bool = True,
    clock: Clock | None = None,
) -> tuple[bytes, Labels]:
    """The data as CSV with every digit. `read` gains the options that read it back."""
    frame = _as_pandas(data, observed, read)
    if frame.empty:
        raise InputError("the data has no rows, or no columns")
    if frame.columns.dtype.kind in "iu":
        # A header of numbers would be taken for a row.
        frame = frame.set_axis(
            list(_array_columns(np.zeros((1, frame.shape[1])), observed)), axis=1
        )
    unit = read.get("unit")
    index = _index_columns(frame, read) if is_timed else []
    columns = index + [(str(name), column) for name, column in frame.items()]
    clocks = {name: Clock.of(column, clock) for name, column in columns}
    if is_timed and read.get("time") is None:
        dated = [name for name, clock in clocks.items() if clock and name != unit]
        indexed = [name for name, level in index if name != unit and level.dtype.kind in "iuf"]
        candidates = (dated or indexed)[:1] if index else dated
        read.update({"time": candidates[0]} if len(candidates) == 1 else {})
    if not is_timed:
        read.pop("time", None)

    labels = Labels(unit_column=unit)
    texts = []
    for name, column in columns:
        timed = clocks[name]
        cells = [cell or "NA" for cell in timed[1]] if timed else _cells(column)
        texts.append(cells)
        if timed and name.lower() == str(read.get("time")).lower():
            labels.clock = timed[0]
        if name == unit:
            labels.units = {
                cell[1:-1].replace('""', '"') if cell.startswith('"') else cell: value
                for cell, value in zip(cells, column.tolist(), strict=True)
            }
    read.update(separator=",", decimal=read.get("decimal") or "point")
    header = ",".join(_quoted(name) for name, _ in columns)
    lines = [header, *map(",".join, zip(*texts, strict=True)), ""]
    return "\n".join(lines).encode(), labels
