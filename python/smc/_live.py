"""A filter that takes one row at a time."""

from __future__ import annotations

import datetime
import math
from time import monotonic
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from . import _native
from ._errors import InputError, reworded, warn
from ._job import Job
from ._keywords import Method, Path, checked
from ._model import Model
from ._watcher import Watcher

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _days(time: Any) -> tuple[float, bool]:
    """A time as a number, and whether it is a date."""
    import pandas as pd

    if isinstance(time, pd.Period):
        time = time.to_timestamp()
    if not isinstance(time, (str, datetime.date, np.datetime64)):
        return _number("time", time), False
    try:
        if isinstance(time, str):
            time = pd.to_datetime(time, format="ISO8601")
        return pd.Timestamp(time).timestamp() / 86_400, True
    except ValueError:
        raise InputError(f"`time` is {time!r}; give a number, or a date as in 2024-03-01") from None


def _label(time: float, is_date: bool) -> str:
    if not is_date:
        return repr(time).removesuffix(".0")
    return str(np.datetime64(round(time * 86_400), "s")).removesuffix("T00:00:00")


def _number(name: str, value: Any) -> float:
    import pandas as pd

    try:
        return math.nan if value is None or value is pd.NA else float(value)
    except (TypeError, ValueError):
        raise InputError(
            f"`{name}` is {value!r}; give a number, or None if it is missing"
        ) from None


class Filter:
    """A filter in constant memory, with the numbers of `smc filter --stream`.

    Defaults cannot be scaled to data that has yet to come, so give the `parameters`. A row that is
    refused leaves the filter as it was. With a `checkpoint` it saves after each row, or once in
    `checkpoint_every` seconds and at `save`; a new filter then goes on from there.

    >>> live = Filter("local-level", parameters={"level_sd": 0.1}, method="kalman")
    >>> for value in [1.2, None, 1.9]:
    ...     latest = live.update(value)
    >>> list(latest)[:4]
    ['level_mean', 'level_sd', 'ess', 'log_evidence']
    """

    def __init__(
        self,
        model: Model | Path,
        *,
        checkpoint: Path | None = None,
        checkpoint_every: float = 0.0,
        bad_rows: Literal["stop", "skip"] = "stop",
        **keywords: Unpack[Method],
    ) -> None:
        if bad_rows not in ("stop", "skip"):
            raise InputError('`bad_rows` is "stop" or "skip"')
        self._skips = bad_rows == "skip"
        self._checkpoint = checkpoint
        self._interval = _number("checkpoint_every", checkpoint_every)
        self._saved_at = -math.inf
        self._is_catching_up = False
        #: The rows that came again after a restart.
        self.passed_over = 0
        self._job = Job("filter", model, checked("Filter", keywords, Method))
        self._live: _native.Live | None = None
        self._latest = (math.nan, False)
        #: The number of rows so far, their log-likelihood and its standard error. A checkpoint's
        #: rows count from the first `update`.
        self.steps = 0
        self.log_evidence = 0.0
        self.log_evidence_se: float | None = None
        #: The warnings so far.
        self.warnings: list[dict[str, str]] = []

    @property
    def seed(self) -> int | None:
        """The seed, once there has been a row."""
        return self._live.seed if self._live else None

    def update(self, row: Any, time: Any = None, **covariates: Any) -> dict[str, float]:
        """Take the next row, and return the states, the log-likelihoods and the row's prediction.

        `row` is a number, a sequence of them, or a dictionary with the model's columns and
        covariates. None or NaN is missing. `time` is a number or a date, which the dictionary may
        hold too; without it rows are numbered from 1. The result is empty for a row that is
        skipped, or that the checkpoint has seen.
        """
        try:
            latest = self._update(row, time, covariates)
        except InputError as error:
            if not self._skips or self._live is None:
                raise
            warn("row-skipped", f"a row was skipped: {error}")
            return {}
        if latest and monotonic() - self._saved_at >= self._interval:
            self.save()
        return latest

    def save(self) -> None:
        """Write the checkpoint now, if there is one."""
        if self._live is not None and self._checkpoint is not None:
            self._live.save()
            self._saved_at = monotonic()

    def _start(self, watcher: Watcher, columns: int | None, is_date: bool) -> _native.Live:
        live = self._job.request.live(watcher, columns, is_date, self._checkpoint)
        self.steps, latest = live.place
        self._latest = (math.nan if latest is None else latest, is_date)
        self._is_catching_up = latest is not None
        if self._checkpoint is not None or self._skips:
            self._live = live
        return live

    def _update(self, row: Any, time: Any, covariates: dict[str, Any]) -> dict[str, float]:
        named = dict(row) if hasattr(row, "keys") else None
        time = (named or {}).get("time") if time is None else time
        now, is_date = (math.nan, False) if time is None else _days(time)
        cells = list(np.ravel(row)) if named is None else []
        with Watcher(quiet=True) as watcher:
            live = self._live or self._start(watcher, len(cells) or None, is_date)
            now = self.steps + 1.0 if time is None else now
            before, was_date = self._latest
            if self._is_catching_up and now <= before and is_date == was_date:
                self.passed_over += 1
                return {}
            if not math.isfinite(now) or self.steps and (now < before or is_date != was_date):
                raise InputError(
                    f"`time` is {time!r}, which does not follow the time of the row before"
                )
            if named is not None:
                cells = self._observed(live, named)
            values = [_number("row", cell) for cell in cells]
            inputs = self._covariates(live, {**(named or {}), **covariates})
            for name in covariates.keys() - dict(live.covariates):
                raise InputError(f"the model has no covariate `{name}`")
            elapsed = now - before if self.steps else 0.0
            label = _label(now, is_date)
            numbers, error = live.update(watcher, (self.steps, now, elapsed), label, values, inputs)
        self._is_catching_up = False
        self._live = live
        self._latest = (now, is_date)
        self.steps += 1
        self.log_evidence = numbers[live.names.index("log_evidence")]
        self.log_evidence_se = error
        self.warnings += [{"code": code, "message": reworded(text)} for code, text in watcher.notes]
        watcher.tell()
        return dict(zip(live.names, numbers, strict=True))

    @staticmethod
    def _observed(live: _native.Live, named: dict[str, Any]) -> list[Any]:
        for name in (name for name in live.observations if name not in named):
            raise InputError(f"the row has no `{name}`; give None if it is missing")
        return [named[name] for name in live.observations]

    @staticmethod
    def _covariates(live: _native.Live, named: dict[str, Any]) -> list[float]:
        values = []
        for name, levels in live.covariates:
            if name not in named:
                raise InputError(f"the model needs the covariate `{name}` with each row")
            if levels and named[name] not in levels:
                raise InputError(f"`{name}` is {named[name]!r}; give one of {levels}")
            values.append(levels.index(named[name]) + 1.0 if levels else _number(name, named[name]))
        return values
