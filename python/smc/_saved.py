"""The commands on finished runs and job files."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from . import _native
from ._data import Labels
from ._errors import Error, warn
from ._job import finished, threads_of
from ._keywords import Path, Saving, checked
from ._result import Result

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Runs ranked by their `criterion`. `runs` has a row for each, the best first."""

    criterion: str
    runs: pd.DataFrame
    warnings: list[dict[str, str]]
    _text: str

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self.runs.to_html()


def compare(
    *runs: Result | Path | Sequence[Result | Path] | Mapping[str, Result | Path],
) -> Comparison:
    """Results or folders on the same data, side by side. A dictionary gives them names.

    >>> import smc
    >>> data = smc.simulate("local-level", steps=200, seed=1).data
    >>> free = smc.maximise("local-level", data, seed=1)
    >>> noisy = smc.maximise("local-level", data, parameters={"observation_sd": 5}, seed=1)
    >>> compare({"noisy": noisy, "free": free}).runs["folder"].tolist()
    ['free', 'noisy']
    """
    import pandas as pd

    given: Any = runs[0] if len(runs) == 1 and isinstance(runs[0], (list, tuple, Mapping)) else runs
    if not isinstance(given, Mapping):
        given = {
            f"run {at + 1}" if isinstance(own, Result) else os.fspath(own): own
            for at, own in enumerate(given)
        }
    with tempfile.TemporaryDirectory() as scratch:
        names = {}
        for at, (name, own) in enumerate(given.items()):
            if isinstance(own, Result):
                own.save(folder := os.path.join(scratch, f"{at}.run"))
            else:
                folder = os.fspath(own)
            names[folder] = str(name)

        def named(text: str) -> str:
            for folder in names:
                text = text.replace(folder, names[folder]) if folder.startswith(scratch) else text
            return text

        try:
            found = json.loads(_native.compare(list(names)))
        except Error as error:
            raise type(error)(named(str(error))) from None
    table = pd.DataFrame(found["runs"]).dropna(axis="columns", how="all")
    table["folder"] = table["folder"].map(names)
    doubts = [own | {"message": named(own["message"])} for own in found["warnings"]]
    for doubt in doubts:
        warn(doubt["code"], doubt["message"])
    return Comparison(found["criterion"], table, doubts, table.to_string(index=False))


def run(job: Path, **keywords: Unpack[Saving]) -> Result:
    """The result of a job file, or of the one in a saved folder."""
    given = checked("run", keywords, Saving)
    return finished(_native.Request.load([job], False, threads_of(given)), given, Labels())


def merge(*folders: Path, out: Path | None = None) -> Result:
    """The saved runs of one job, which differ in `replicate` or `seed`, pooled."""
    return finished(_native.Request.load(list(folders), True, 0), {"out": out}, Labels())
