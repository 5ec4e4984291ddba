"""The user's times as text that the reader takes, and back."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ._errors import InputError


@dataclass(frozen=True)
class Clock:
    """How a column of dates, periods or durations is written."""

    dtype: Any
    # Rows at one local time of day are calendar days, which a change of the clocks must not make
    # uneven. They are written without their zone.
    is_daily: bool = False

    @classmethod
    def of(cls, column: Any, data: Clock | None = None) -> tuple[Clock, list[str | None]] | None:
        """The clock and the cells of a pandas Series or Index, if it holds times.

        A table that goes with the `data` is written on that one's clock.
        """
        import pandas as pd

        if column.dtype == object or isinstance(column.dtype, pd.ArrowDtype):
            first = next((cell for cell in column if not pd.isna(cell)), None)
            if not isinstance(first, datetime.date):
                return None
            is_aware = getattr(first, "tzinfo", None) is not None
            column = pd.to_datetime(list(column), utc=is_aware)
            if isinstance(first, datetime.datetime) and is_aware:
                column = column.tz_convert(first.tzinfo)
        dtype = column.dtype
        if isinstance(dtype, pd.PeriodDtype):
            moments = pd.PeriodIndex(column).to_timestamp()
        elif dtype.kind == "m":
            days = pd.TimedeltaIndex(column) / pd.Timedelta(days=1)
            return cls(dtype), [repr(day) if day == day else None for day in days.tolist()]
        elif dtype.kind == "M":
            moments = pd.DatetimeIndex(column)
        else:
            return None
        present = moments.dropna()
        if len(present) and not 1 <= present.year.min() <= present.year.max() <= 9999:
            raise InputError("dates must lie in the years 1 to 9999; give the times as numbers")
        is_daily = len(set(present.time)) == 1
        zone = getattr(data and data.dtype, "tz", None)
        if data and zone is not None and moments.tz is not None:
            moments = moments.tz_convert(zone)
            is_daily = data.is_daily
        elif data and (moments.tz and not is_daily or zone and not data.is_daily):
            raise InputError(
                "only one of the tables has a time zone; give the other its own with `tz_localize`"
            )
        moments = moments.tz_localize(None) if is_daily else moments
        are_dates = is_daily and moments.dropna().is_normalized
        cells: list[str | None] = [
            None if pd.isna(moment) else (moment.date() if are_dates else moment).isoformat()
            for moment in moments
        ]
        return cls(dtype, is_daily), cells

    def read(self, labels: Sequence[str]) -> Any:
        """The times that have these labels, which may also be those of a forecast."""
        import pandas as pd

        if self.dtype.kind == "m":
            days = pd.to_timedelta([float(label) for label in labels], unit="D")
            return days.round("us").astype(self.dtype)
        zone = getattr(self.dtype, "tz", None)
        moments: Any = pd.to_datetime(list(labels), format="ISO8601", utc=True)
        if zone is not None and not self.is_daily:
            return moments.tz_convert(zone).astype(self.dtype)
        moments = moments.tz_localize(None)
        if isinstance(self.dtype, pd.PeriodDtype):
            return moments.to_period(self.dtype.freq)
        if zone is not None:
            summer = [True] * len(moments)
            moments = moments.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
        return moments.astype(self.dtype)
