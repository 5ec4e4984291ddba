"""The package's exceptions and warnings, in Python's words."""

from __future__ import annotations

import json
import os
import re
import sys
import warnings

FRAME = "data frame"
_FOLDER = os.path.dirname(__file__)


class Error(Exception):
    """Anything that smc refuses, or that fails in it.

    `step` counts from 1 and `label` is that row's time; both are None unless one row is at fault.
    """

    step: int | None = None
    label: str | None = None


class InputError(Error, ValueError):
    """A keyword, a parameter, the model or the data is wrong."""


class UnsupportedError(InputError):
    """The model, the method and the keywords do not work together."""


class InferenceError(Error, RuntimeError):
    """The inference failed, or its results could not be written."""


class SmcWarning(UserWarning):
    """A reason to doubt an answer. Its `code`, such as `weight-collapse`, is stable."""

    code: str = ""


def reworded(message: str) -> str:
    """A message with Python's names for the command's, and a frame's rows for a file's lines."""
    message = re.sub(r"`(parameter|prior)`", r"`\1s`", message)
    message = re.sub(r"`smc describe ([^`]+)`", r'`smc.describe("\1")`', message)
    message = message.replace("`smc list`", "`smc.describe()`")
    message = message.replace("`smc filter` with `stream` and", "`smc.Filter` with")
    message = re.sub(r"`smc ([a-z]+)`", r"`smc.\1`", message)
    if FRAME in message:
        # The header is the first line.
        message = re.sub(r"\bline (\d+)", lambda line: f"row {int(line[1]) - 2}", message)
    return message


def from_native(text: str) -> Error:
    fields = json.loads(text)
    kinds: dict[str, type[Error]] = {"input": InputError, "unsupported": UnsupportedError}
    place = fields["place"] or {}
    label = f" ({place['label']})" if place.get("label") else ""
    where = f"step {place['step']}{label}: " if place else ""
    error = kinds.get(fields["kind"], InferenceError)(where + reworded(fields["message"]))
    error.step = place.get("step")
    error.label = place.get("label")
    return error


def warn(code: str, message: str) -> None:
    """Warn, in the name of the user's own line."""
    warning = SmcWarning(reworded(message))
    warning.code = code
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and os.path.dirname(frame.f_code.co_filename) == _FOLDER:
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)
