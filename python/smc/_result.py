"""A finished job."""

from __future__ import annotations

import html
import json
import os
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _native
from ._data import Labels
from ._errors import InferenceError, InputError, reworded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The keys of the JSON whose attributes are the tables of the same name.
_TABLES = (
    "states",
    "observations",
    "totals",
    "scores",
    "untransformed",
    "predictions",
    "parameters",
    "units",
    "scenarios",
)


class Result:
    """What a command found.

    Each key of the command's JSON is an attribute, such as `log_evidence`, `log_evidence_se` and
    `warnings`. So is each table of its folder, as a DataFrame: `states`, `observations`,
    `predictions`, `parameters`, `draws` and the others. `json` and `tables` hold them all.
    """

    if TYPE_CHECKING:
        log_evidence: float
        log_evidence_se: float
        seed: int
        facts: dict[str, float]
        warnings: list[dict[str, Any]]
        states: pd.DataFrame
        observations: pd.DataFrame
        predictions: pd.DataFrame
        parameters: pd.DataFrame

    def __init__(
        self,
        answer: _native.Answer,
        labels: Labels,
        postponed: Callable[[], _native.Answer] | None = None,
    ) -> None:
        self._native: _native.Answer | None = answer
        self._labels = labels
        self._postponed = postponed

    def _answer(self, is_detailed: bool = False) -> _native.Answer:
        if is_detailed and self._postponed is not None:
            self._native = self._postponed()
            self._postponed = None
        if self._native is None:
            raise InputError("this needs the run itself, and not its pickle; run it again")
        return self._native

    @cached_property
    def json(self) -> dict[str, Any]:
        """The object that the command prints with `--json`."""
        found: dict[str, Any] = json.loads(self._answer().json())
        for warning in found.setdefault("warnings", []):
            warning["message"] = self._labels.reworded(warning["message"])
        return found

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `save` writes, by name, with the user's own times and units."""
        return {name: self._labels.frame(own) for name, own in self._answer(True).tables()}

    @cached_property
    def summary(self) -> str:
        """The text that the command prints."""
        return reworded(self._answer().summary())

    @cached_property
    def _report(self) -> str:
        return self._answer(True).report()

    @cached_property
    def _figures(self) -> tuple[float | None, list[Any]]:
        return self._answer(True).figures()

    @cached_property
    def _observed(self) -> pd.DataFrame | None:
        columns = self._answer().observed()
        return None if columns is None else self._labels.frame(columns)

    @cached_property
    def _replicates(self) -> Any:
        from ._arviz import replicates

        return replicates(self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(type(self), name):
            raise AttributeError(name)
        if name == "likelihood_calls" and name in self.json.get("facts", ()):
            return int(self.facts[name])
        is_table = name in _TABLES or "command" not in self.json and name in self.tables
        if name == "times" and name in self.json and self._labels.clock:
            return self._labels.times(self.json[name])
        if name in self.json and not is_table:
            return self.json[name]
        if name in self.tables:
            return self.tables[name]
        if name in self.json:
            import pandas as pd

            return pd.DataFrame()
        raise AttributeError(
            f"this result has no `{name}`; it has {sorted({*self.json, *self.tables})}"
        )

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.json, *vars(self).get("tables", ())})

    def __repr__(self) -> str:
        doubts = "".join(f"warning: {own['message']}\n" for own in self.warnings)
        return f"{self.summary.rstrip()}\n{doubts}".rstrip()

    def _repr_html_(self) -> str | None:
        if "command" not in self.json:
            return None
        # A frame keeps the report's styles from the notebook's.
        page = html.escape(self._report)
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:40em;border:0"></iframe>'

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, `report.html` and the job to a folder, as `--out` does."""
        if self._native is not None:
            self._answer(True).save(folder)
            return
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            if any(Path(folder).iterdir()):
                raise InputError(f"{folder} is not empty; save a pickled result in a new folder")
            for name, content in self._files.items():
                Path(folder, name).write_bytes(content)
        except OSError as error:
            raise InferenceError(f"cannot write to {folder}: {error.strerror}") from None

    @cached_property
    def _files(self) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as folder:
            self.save(folder)
            # As in the command, what marks a folder as whole is written last.
            last = ("summary.json", "job.toml", "report.html")
            paths = sorted(Path(folder).iterdir(), key=lambda path: path.name in last)
            return {path.name: path.read_bytes() for path in paths}

    def __getstate__(self) -> dict[str, Any]:
        kept = (
            "json",
            "tables",
            "summary",
            "_report",
            "_figures",
            "_observed",
            "_replicates",
            "_files",
        )
        state = {name: getattr(self, name) for name in kept}
        return state | {"_native": None, "_labels": self._labels, "_postponed": None}

    def plot(self, title: str = "", most: int = 8) -> Figure:
        """Draw the report's first figures with Matplotlib, or those whose titles hold this text."""
        from ._plot import drawn

        if "command" not in self.json:
            raise InputError("this result has no figures; draw its tables, as with `data.plot()`")
        return drawn(*self._figures, title, most)

    def to_arviz(self) -> Any:
        """The draws of a fit or a sample for ArviZ, with the data and a fit's predictive draws."""
        from ._arviz import converted

        return converted(self)
