"""The newest forecast, as a table and a picture, and the leaderboard."""

import base64
import math
from datetime import date
from typing import Any

import dagster as dg
import jinja2
import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.orchestration.metadata.tables import as_table, with_unit
from epf_pipeline.queries.accuracy import leaderboard
from epf_pipeline.queries.forecasts import newest_choice
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import coming_days

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
)
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 628, 56, 256
"""The edges of the plot within forecast.svg, in pixels."""
_MOST_GRID_LINES = 6
_CURVES = ["forecast", "q10", "q90", "actual"]


def of_forecast(queries: MarketQueries) -> dict[date, dict[str, Any]]:
    """The newest forecast, under its own day."""
    if (choice := newest_choice(queries)) is None:
        return {}
    day, method, unit = choice.delivery_day, choice.method, queries.market.unit
    hours = coming_days(queries, None, day, 1)
    if hours["forecast"].isna().any():
        return {}
    title = f"{day:%A} {day}, {queries.market.timezone} time, by {method}"
    flaws = ["stale"] * choice.stale + ["a fallback"] * choice.fallback
    title += f" ({' and '.join(flaws)})" if flaws else ""
    table = hours[_CURVES].dropna(axis="columns", how="all").rename(columns=lambda name: with_unit(name, unit))
    table.insert(0, "from", hours.index.strftime("%H:%M" if len(hours) == 24 else "%H:%M %Z"))
    picture = base64.b64encode(_picture(hours, title, unit).encode()).decode()
    facts = {
        "newest_forecast": title,
        "picture": dg.MetadataValue.md(f"![The forecast by hour](data:image/svg+xml;base64,{picture})"),
        "hours": as_table(table),
        "method": method,
        "status": "fallback" if choice.fallback else "ok",
        "mean_forecast": round(float(hours["forecast"].mean()), 2),
        "unit": unit,
    }
    return {day: facts}


def of_leaderboard(queries: MarketQueries) -> dict[str, Any]:
    """The page leaves little width to a table, so this has only the main columns. The report has all."""
    if not (rows := leaderboard(queries)):
        return {}
    shown = [
        (row["rank"], row["method"], row["days"], row["mae"])
        if row["rank"]
        else ("", row["method"], row["own_days"], row["own_mae"])
        for row in rows
    ]
    table = as_table(pd.DataFrame(shown, columns=["rank", "method", "days", "MAE"], dtype=object))
    unranked = [f"{row['method']}: {row['standing']}" for row in rows if not row["rank"]]
    return {"leaderboard": table} | ({"not_ranked": " ".join(unranked)} if unranked else {})


def _picture(hours: pd.DataFrame, title: str, unit: str) -> str:
    curves = {name: hours[name].to_numpy() for name in _CURVES if hours[name].notna().all()}
    levels = _grid_levels(np.concatenate(list(curves.values())))
    edges = np.linspace(_LEFT, _RIGHT, len(hours) + 1)

    def height(values: Floats) -> Floats:
        return np.asarray(np.interp(values, levels[[0, -1]], (_BOTTOM, _TOP)))

    def steps(values: Floats) -> list[str]:
        return [f"{x:.0f},{y:.0f}" for x, y in zip(edges.repeat(2)[1:-1], height(values).repeat(2), strict=True)]

    return _TEMPLATES.get_template("forecast.svg").render(
        title=title,
        unit=unit,
        left=_LEFT,
        right=_RIGHT,
        bottom=_BOTTOM,
        levels=[(f"{level:g}", round(y)) for level, y in zip(levels, height(levels), strict=True)],
        times=[(f"{at:%H:%M}", round(x)) for at, x in zip(hours.index, edges, strict=False) if at.hour % 3 == 0],
        curves={name: steps(values) for name, values in curves.items()},
    )


def _grid_levels(values: Floats) -> Floats:
    """Round numbers at equal distances that enclose the values."""
    least = max(float(np.ptp(values)), 1.0) / _MOST_GRID_LINES
    step = next(step for factor in (1, 2, 5, 10) if (step := factor * 10 ** math.floor(math.log10(least))) >= least)
    return np.asarray(step * np.arange(math.floor(values.min() / step), math.floor(values.max() / step) + 2), float)
