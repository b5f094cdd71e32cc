"""Turns a column of a file into a curve: one value a period, in the series' unit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Times
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.numbers import column_numbers
from epf_pipeline.sources.cells.periods import WHOLE_DAY, Periods, hours_in, on_the_clock, stamped_periods
from epf_pipeline.sources.cells.stamps import Stamps
from epf_pipeline.sources.cells.units import scale_of
from epf_pipeline.sources.formats.limits import YEARS
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import HOUR, MINUTE, NO_TIME, Context, Curve, Place
from epf_pipeline.sources.layout import Scale
from epf_pipeline.wording import quoted

CLOCK_CHANGE = "clock_change"
PARTIAL = "partial"


class TwoValuesError(InputError):
    """Two rows give one period different values."""

    def __init__(self, message: str, rows: tuple[int, int] = (0, 0)) -> None:
        super().__init__(message)
        self.rows = rows


def make_curve(
    series: str,
    periods: Periods,
    values: Floats,
    label: str,
    place: Place,
    context: Context,
    issued: Times | None = None,
    scale: Scale | None = None,
) -> Curve:
    """`label` is whatever the file says about the unit, and `issued` each row's issue time, if it has one.

    `scale` is given where it is known already. Within an issue, equal duplicates are dropped and unequal ones refused.
    """
    scale, values = scale or scale_of(series, label, context) or Scale(), values.copy()
    factor = scale.factor * 60 / periods.minutes if scale.per_period else scale.factor
    if np.any(factor != 1) or scale.offset:
        values, stated = np.round(values * factor + scale.offset, 9), context.options.units.get(series, label)
        context.notes.append(f"'{series}' was converted to {context.market.spec(series).unit} from {quoted(stated)}.")
    repairs = np.full(len(values), "", dtype=object)
    for first, second in periods.unordered_pairs:
        if values[first] != values[second]:
            values[[first, second]] = (values[first] + values[second]) / 2
            repairs[[first, second]] = CLOCK_CHANGE
    rows = np.flatnonzero(~np.isnat(periods.starts) & ~np.isnan(values))
    years = periods.starts[rows].astype("datetime64[Y]").astype(np.int64) + 1970
    for row in rows[(years < YEARS[0] - 1) | (years > YEARS[-1])][:1]:
        raise InputError(f"{place(row)}: the time is outside the years {YEARS[0]} to {YEARS[-1]}. Correct it.")
    issue = np.zeros(len(values), dtype=np.int64) if issued is None else issued.astype(np.int64)
    keys = np.array([periods.starts.astype(np.int64), periods.minutes, issue])
    rows = rows[np.lexsort(keys[:, rows])]
    repeated = (keys[:, rows[1:]] == keys[:, rows[:-1]]).all(axis=0)
    for n in np.flatnonzero(repeated & (np.abs(np.diff(values[rows])) > 1e-9))[:1]:
        first, second = rows[n], rows[n + 1]
        raise TwoValuesError(
            f"{place(first)} and {place(second)} give '{series}' two values for {periods.starts[first]} UTC: "
            f"{values[first]:g} and {values[second]:g}. Keep one row for each period, and one zone in a file. "
            "If this is the night of a clock change, check --timezone.",
            (int(first), int(second)),
        )
    rows = np.delete(rows, np.flatnonzero(repeated) + 1)
    rows = rows[np.argsort(periods.starts[rows], kind="stable")]
    curve = Curve(series, periods.starts, periods.minutes, values, repairs, issued).take(rows)
    if (curve.minutes == WHOLE_DAY).any():
        return _each_hour(curve, context.market.timezone)
    return curve if np.isin(curve.minutes, (15, 30, 60)).all() else _coarsened(curve, context.market.timezone)


def stamped_curves(
    table: Sheet, stamps: Stamps, clock: str, columns: Mapping[str, tuple[int, str]], context: Context, mark: str = ""
) -> list[Curve]:
    """The curves of a table whose rows are stamped with their start. `columns` gives each one's column and unit."""
    if not columns:
        return []
    values = np.column_stack([column_numbers(table, column, context, mark) for column, _ in columns.values()])
    periods = stamped_periods(stamps, clock, values, table.place, context)
    return [
        make_curve(series, periods, values[:, n], unit, table.place, context)
        for n, (series, (_, unit)) in enumerate(columns.items())
    ]


def _each_hour(daily: Curve, timezone: str) -> Curve:
    days = on_the_clock(daily.starts, timezone).astype("datetime64[D]")
    hours = hours_in(days, timezone)
    rows = np.repeat(np.arange(len(days)), hours)
    starts = daily.starts[rows] + (np.arange(len(rows)) - np.repeat(np.cumsum(hours) - hours, hours)) * HOUR
    return replace(daily.take(rows), starts=starts, minutes=np.full(len(rows), 60))


def _coarsened(curve: Curve, timezone: str) -> Curve:
    """Periods of 1 to 20 minutes as means over the shortest of 15, 30 and 60 minutes that they divide."""
    minutes = np.lcm(curve.minutes, 15)
    wall = on_the_clock(curve.starts, timezone)
    starts = curve.starts - (wall - wall.astype("datetime64[h]")) % (minutes * MINUTE)
    parts = pd.DataFrame({"start": starts, "minutes": minutes, "value": curve.values, "covered": curve.minutes})
    parts["repaired"] = curve.repairs != ""
    parts["issued"] = NO_TIME if curve.issued is None else curve.issued
    means = parts.groupby(["start", "minutes", "issued"], as_index=False, dropna=False).agg(
        {"value": "mean", "covered": "sum", "repaired": "any"}
    )
    repairs = np.select([means["covered"] < means["minutes"], means["repaired"]], [PARTIAL, CLOCK_CHANGE], "")
    starts = means["start"].to_numpy("datetime64[s]")
    issued = None if curve.issued is None else means["issued"].to_numpy("datetime64[s]")
    minutes, values = means["minutes"].to_numpy(), means["value"].to_numpy()
    return replace(curve, starts=starts, minutes=minutes, values=values, repairs=repairs.astype(object), issued=issued)
