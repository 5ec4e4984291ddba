"""From a call's keywords to a job, and from the job to its result."""

from __future__ import annotations

import json
import math
import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._data import Labels, encoded, is_path
from ._errors import FRAME, Error, InputError, warn
from ._functions import Adapter
from ._keywords import dictionary, texts, whole
from ._model import Model
from ._result import Result
from ._watcher import Watcher

_COUNTS = ("seed", "replicate", "particles", "iterations", "horizon", "steps", "paths")
_NUMBERS = ("target_se", "ess_threshold")
_TEXTS = ("method", "proposal", "resample", "likelihood", "response", "profile")
_TABLES = {
    "data": FRAME,
    "inputs": f"{FRAME} `inputs`",
    "covariate_file": f"{FRAME} `covariate_file`",
}


def _plain(key: str, value: Any) -> str:
    """JSON, with NumPy's numbers and arrays."""
    try:
        return json.dumps(value, allow_nan=False, default=lambda own: own.tolist())
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"`{key}` takes only finite numbers, lists of them and text") from None


def _number(key: str, value: Any) -> float:
    if isinstance(value, (int, float, np.number)) and math.isfinite(value):
        return float(value)
    raise InputError(f"`{key}` is {value!r}; give a number")


def _reading(keywords: Mapping[str, Any], role: str) -> dict[str, Any]:
    """A table's options. The others are spelt like the data, as they are for the command."""
    shared = ["dates", "weeks", "decimal", "unit"]
    own = ["transform", "separator", "repeats", "encoding"] if role == "data" else []
    read: dict[str, Any] = {key: str(keywords[key]) for key in shared + own if key in keywords}
    if "time" in keywords:
        read["time"] = ",".join(texts(keywords["time"]))
    pairs = dictionary("covariate", keywords.get("covariate", {})).items()
    read["covariates"] = [f"{name}={column}" for name, column in pairs]
    if role == "data":
        read["columns"] = texts(keywords.get("column", []))
        read["missing"] = texts(keywords.get("missing", []))
        read["sort"] = bool(keywords.get("sort"))
        read.update({"sheet": str(keywords["sheet"])} if "sheet" in keywords else {})
    return read


def _as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    if not is_path(model):
        raise InputError("the model must be an `smc.Model`, a model file's path or a name")
    is_file = not isinstance(model, str) or model.lower().endswith(".smc")
    return Model.from_file(model) if is_file else Model(model)


def _is_run(value: Any) -> bool:
    return isinstance(value, Result) or is_path(value)


def threads_of(keywords: Mapping[str, Any]) -> int:
    threads = whole("threads", keywords.get("threads", 0))
    if "threads" in keywords and not 1 <= threads <= 1024:
        raise InputError("`threads` takes a number from 1 to 1024")
    return threads


class Job:
    """One call of a command, ready to run."""

    def __init__(self, command: str, model: Any, keywords: dict[str, Any]) -> None:
        self._command = command
        self._keywords = keywords
        self._model = _as_model(model)
        if self._model.functions is not None:
            # Python runs one call at a time, so further threads would only wait.
            keywords.setdefault("threads", 1)
        self._labels = Labels()
        self._doubts: list[tuple[str, str]] = []
        # Each table that is read from a file, with its path.
        self._files: dict[str, Path] = {}
        parameters = keywords.get("parameters", {})
        is_table = (
            is_path(parameters) or isinstance(parameters, Result) or hasattr(parameters, "columns")
        )
        given = {} if is_table else dictionary("parameters", parameters)
        for name in (name for name, value in given.items() if isinstance(value, Mapping)):
            raise InputError(f'`{name}` takes no dictionary; name each unit, as in "{name}[north]"')
        job = self._settings() | {"parameters": json.loads(_plain("parameters", given))}
        contents = self._add_tables(job)
        options = list(dictionary("option", keywords.get("option", {})).items())
        if "from" in keywords:
            job["from"] = self._labels.written(keywords["from"])
        self.request = _native.Request(
            json.dumps(job), _plain("option", options), threads_of(keywords)
        )
        for role, content in contents.items():
            self.request.set_table(role, _TABLES[role], content)
        if self._model.text is not None:
            self.request.set_model_text(self._model.text)
        self._add_functions(job)
        if is_table:
            self._add_parameters(parameters)
        if _is_run(keywords.get("start")):
            self._add_start(keywords["start"])
        if "posterior" in keywords:
            self._add_posterior(keywords["posterior"])

    def _settings(self) -> dict[str, Any]:
        keywords = self._keywords
        job: dict[str, Any] = {"command": self._command, "model": self._model.name}
        job |= {key: whole(key, keywords[key]) for key in _COUNTS if key in keywords}
        job |= {key: _number(key, keywords[key]) for key in _NUMBERS if key in keywords}
        job |= {key: str(keywords[key]) for key in _TEXTS if key in keywords}
        for key, own in (("priors", "priors"), ("start", "starts")):
            given = {} if key == "start" and _is_run(keywords.get(key)) else keywords.get(key, {})
            job[own] = {name: str(x) for name, x in dictionary(key, given).items()}
        levels = np.ravel(keywords.get("quantiles", []))
        job["quantiles"] = [_number("quantiles", level) for level in levels]
        job["from_prior"] = bool(keywords.get("from_prior"))
        job["per_unit"] = texts(keywords.get("per_unit", []))
        scenarios = keywords.get("scenario", [])
        if isinstance(scenarios, Mapping):
            scenarios = [f"{name}: {changes}" for name, changes in scenarios.items()]
        job["scenarios"] = texts(scenarios)
        return job

    def _add_tables(self, job: dict[str, Any]) -> dict[str, bytes]:
        contents = {}
        for role in (role for role in _TABLES if role in self._keywords):
            table = self._keywords[role]
            read = _reading(self._keywords, role)
            if is_path(table):
                self._files[role] = Path(os.path.abspath(os.path.expanduser(table)))
                job[role] = {"path": str(self._files[role]), "read": read}
                continue
            observed = self._model.observations if role == "data" else ()
            is_timed = self._command != "sample" and "response" not in self._keywords
            contents[role], labels = encoded(table, read, observed, is_timed, self._labels.clock)
            job[role] = {"path": role, "read": read}
            if role == "data" or role == "inputs" and "data" not in self._keywords:
                self._labels = labels
                labels.is_frame = role == "data"
        return contents

    def _add_functions(self, job: dict[str, Any]) -> None:
        functions = self._model.functions
        if functions is None:
            return
        priors = {**functions.priors, **job["priors"]}
        is_estimated = self._command in ("fit", "maximise", "profile") or job["from_prior"]
        if is_estimated and not priors:
            raise InputError(
                "a model of functions estimates only the parameters that have a prior, which also "
                'sets their range; give `priors`, such as {"sigma": "uniform(0, 5)"}'
            )
        for name, value in job["parameters"].items():
            _number(name, value)
        self.request.set_functions(Adapter(self._model.name, functions, job["parameters"], priors))

    def _add_parameters(self, table: Any) -> None:
        if is_path(table):
            self.request.add_parameters(table)
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "parameters")
            if isinstance(table, Result):
                table.save(path)
            else:
                unit = self._keywords.get("unit")
                content = encoded(table, {"time": "none", "unit": unit})[0]
                # A blank cell leaves a unit's parameter as it would be.
                path.write_bytes(content.replace(b",NA", b","))
            self.request.add_parameters(path)

    def _add_start(self, earlier: Any) -> None:
        if not isinstance(earlier, Result):
            self.request.add_start(earlier)
            return
        with tempfile.TemporaryDirectory() as folder:
            earlier.save(folder)
            self.request.add_start(folder)

    def _add_posterior(self, fit: Any) -> None:
        if not isinstance(fit, Result):
            if not is_path(fit):
                raise InputError("`posterior` takes the result of `smc.fit`, or its folder")
            self.request.add_posterior(os.path.abspath(fit))
            return
        with tempfile.TemporaryDirectory() as folder:
            fit.save(folder)
            self.request.add_posterior(folder)
            draws = Path(folder, "draws_equal_weight.csv").read_bytes()
        self.request.set_table("posterior", "the fit's draws", draws)
        for warning in fit.warnings[:1]:
            message = f"the bands rest on a fit that warned: {warning['message']}"
            self._doubts.append(("doubtful-posterior", message))

    def _postponed(self) -> Callable[[], _native.Answer] | None:
        """For a plain filter, the same run again with its quantiles, which cost the most."""
        keywords = self._keywords
        is_plain = self._command == "filter" and self._model.functions is None
        if not is_plain or {"out", "checkpoint", "target_se", "posterior"} & keywords.keys():
            return None
        if self._model.text is None and os.path.exists(self._model.name):
            return None
        try:
            if not all(
                path.is_file() and path.stat().st_size < 1e7 for path in self._files.values()
            ):
                return None
            held = {role: path.read_bytes() for role, path in self._files.items()}
        except OSError:
            return None

        def again() -> _native.Answer:
            for role, path in self._files.items():
                if not path.is_file() or path.read_bytes() != held[role]:
                    self.request.set_table(role, path.name, held[role])
            with Watcher(keywords.get("quiet", False)) as watcher:
                return self.request.run(watcher, True, None, None, None)

        return again

    def run(self, facts: Callable[[], Mapping[str, float]] = dict) -> Result:
        """`facts` gives numbers for the summary, once the job is done."""
        return finished(
            self.request, self._keywords, self._labels, self._postponed(), facts, self._doubts
        )


def finished(
    request: _native.Request,
    keywords: Mapping[str, Any],
    labels: Labels,
    postponed: Callable[[], _native.Answer] | None = None,
    facts: Callable[[], Mapping[str, float]] = dict,
    doubts: list[tuple[str, str]] | None = None,
) -> Result:
    """Run a job, save it if that was asked for, and give its warnings."""
    out = keywords.get("out")
    every = keywords.get("checkpoint_every")
    every = None if every is None else _number("checkpoint_every", every)
    with Watcher(keywords.get("quiet", False)) as watcher:
        answer = request.run(watcher, postponed is None, out, keywords.get("checkpoint"), every)
    for name, value in facts().items():
        answer.add_fact(name, value)
    for code, message in doubts or []:
        answer.add_warning(code, message)
    result = Result(answer, labels, postponed)
    if out is not None:
        try:
            result.save(out)
        except Error as error:
            # The answer matters more than its copy.
            warn("not-saved", f"{error}. The result is whole, and its `save` can try again")
    watcher.tell()
    for code, message in answer.warnings:
        warn(code, labels.reworded(message))
    return result
