"""Neuro-fuzzy models on ISO New England at hours 4 and 22 (Energies 2020, 13, 1209): 600 training days, 123 to test."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.backtest import backtest
from epf_pipeline.evaluation.boruta import boruta
from epf_pipeline.evaluation.scores import ape, mae, mape, r2, rmse, sep, theil_u1
from epf_pipeline.evaluation.significance import diebold_mariano
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.interface import STATIC_TRAINING_DAYS, Method
from epf_pipeline.methods.papers.neuro_fuzzy import AgfinnTsk
from epf_pipeline.methods.registry import Registry, with_parameters
from epf_pipeline.progress import progress_bar
from epf_pipeline.studies.charts import boxes, chart
from epf_pipeline.studies.papers.new_england_published import (
    METRICS,
    PUBLISHED,
    PUBLISHED_ARIMA,
    PUBLISHED_P_VALUES,
    PUBLISHED_RANKS,
)
from epf_pipeline.studies.study import Figure, Request, Result, StudyData, load_study_data

SUMMARY = "Neuro-fuzzy models per hour on ISO New England, 2006-2007 (Energies 2020, 13, 1209)."

FIRST, TEST, LAST = date(2006, 1, 1), date(2007, 8, 31), date(2007, 12, 31)
HOURS = (4, 22)
"""Hours ending, as the operator counts them."""
CASES: dict[int, dict[str, Any]] = {1: {"day_lags": (1, 2)}, 2: {"use_load": False}, 3: {}}

_MODELS = ("agfinn_tsk", "agfinn_ca", "afls", "anfis", "mlp_hourly")
_SCORES = dict(zip(METRICS, (rmse, ape, mape, mae, sep, theil_u1, r2), strict=True))
# Where the paper's settings for hour 4 are not those for hour 22, which are the defaults. By method and case.
_AT_HOUR_4: dict[tuple[str, int | None], dict[str, Any]] = {
    ("agfinn_tsk", 1): {"rules": 15},
    ("agfinn_ca", 1): {"rules": 15},
    ("afls", 1): {"rules": 20},
    ("afls", 2): {"rules": 20},
    ("arima", None): {"order": (3, 1, 0)},
}

Run = tuple[str, int | None, int]
"""A method, its case if it has one, and an hour."""

_HOW_TO_IMPORT = "Import the hourly day-ahead hub price and system load of 2006 and 2007: `epf import isone FILE`."


def run(request: Request) -> Result:
    data = load_study_data(request.lake, "isone", FIRST, LAST, _HOW_TO_IMPORT, series=("load_actual",))
    table = _paper_table(data)
    actual = data.market.clock.to_grid(data.actual, TEST, LAST)
    forecasts = _forecasts(table)

    figures, plots = [], []
    for hour in HOURS:
        observed = actual[:, hour - 1]
        for case in CASES:
            title, shown = f"Case {case}, hour {hour}", {name: forecasts[name, case, hour] for name in _MODELS}
            for name, forecast in shown.items():
                published = dict(zip(METRICS, PUBLISHED[case, hour][name], strict=True))
                figures += _scores(title, name, observed, forecast, published)
            plots.append(_test_days(title, data.market.unit, observed, shown))
        by_case = {f"case {case}": forecasts["agfinn_tsk", case, hour] for case in CASES}
        by_case["arima"] = forecasts["arima", None, hour]
        plots.append(_test_days(f"agfinn_tsk by case, and arima, hour {hour}", data.market.unit, observed, by_case))
    for hour in HOURS:
        for name, published in (("arima", PUBLISHED_ARIMA[hour]), ("naive_day", {})):
            row = f"{name}, hour {hour}"
            figures += _scores("Yardsticks", row, actual[:, hour - 1], forecasts[name, None, hour], published)
    figures += [figure for hour in HOURS for figure in _between_cases(actual[:, hour - 1], forecasts, hour)]
    for hour in HOURS:
        found, plot = _importances(table, hour)
        figures += found
        plots.append(plot)
    return Result("isone", figures, _notes(float(np.nanmean(actual[:, 21]))), plots)


def _paper_table(data: StudyData) -> FeatureTable:
    """With the realised load posing as its forecast, and static models fitted on the first test day."""
    posing = replace(data, hourly=data.hourly | {"load_forecast": data.hourly["load_actual"]})
    return replace(posing.features(since=FIRST, series=("load_forecast",)), origin=TEST - STATIC_TRAINING_DAYS * DAY)


def _paper_method(name: str, case: int | None, hour: int) -> Method:
    settings = {"retrain": "static"} | (CASES[case] if case else {})
    return with_parameters(Registry()[name], settings | (_AT_HOUR_4.get((name, case), {}) if hour == 4 else {}))


def _forecasts(table: FeatureTable) -> dict[Run, Floats]:
    """Of the test days. A method forecasts all hours at once, so two hours with the same settings share a backtest."""
    kinds = [*((name, case) for case in CASES for name in _MODELS), ("arima", None), ("naive_day", None)]
    methods = {(name, case, hour): _paper_method(name, case, hour) for name, case in kinds for hour in HOURS}
    distinct = dict.fromkeys(methods.values())
    with progress_bar("backtests", len(distinct) * len(days_between(TEST, LAST))) as advance:
        grids = {method: backtest(method, table, TEST, LAST, advance=advance).grid for method in distinct}
    return {key: grids[method][:, key[2] - 1] for key, method in methods.items()}


def _scores(title: str, row: str, actual: Floats, forecast: Floats, published: dict[str, float]) -> list[Figure]:
    return [Figure(title, row, name, score(actual, forecast), published.get(name)) for name, score in _SCORES.items()]


def _between_cases(actual: Floats, forecasts: dict[Run, Floats], hour: int) -> list[Figure]:
    title, figures = "Diebold-Mariano between the cases of agfinn_tsk, on squared errors", []
    for pair, published in PUBLISHED_P_VALUES.items():
        better, worse = sorted(pair, key=lambda case: rmse(actual, forecasts["agfinn_tsk", case, hour]))
        first, second = forecasts["agfinn_tsk", better, hour], forecasts["agfinn_tsk", worse, hour]
        test = diebold_mariano(actual, first, second, loss="squared")
        row = f"hour {hour}, case {better} (lower error) and case {worse}"
        figures.append(Figure(title, row, "p, two-sided", min(1, 2 * test.p_value), published if hour == 22 else None))
    return figures


def _importances(table: FeatureTable, hour: int) -> tuple[list[Figure], go.Figure]:
    """Boruta on the inputs of case 3, over the training days."""
    method = AgfinnTsk()
    history = table.view(TEST, method.memory, ("load_forecast",))
    days = method.training_days(history)
    inputs = pd.DataFrame({name: values[:, hour - 1] for name, values in method.input_table(history, days).items()})
    selection = boruta(inputs, history.prices[days, hour - 1])
    medians = selection.importances.median().sort_values(ascending=False)
    title, figures = f"Boruta, hour {hour}", []
    for rank, (name, importance) in enumerate(medians.items(), start=1):
        row = f"{name} ({selection.decisions[name]})"
        figures.append(Figure(title, row, "Z-score", importance))
        figures.append(Figure(title, row, "rank", rank, PUBLISHED_RANKS.get(name)))
    samples = dict(selection.shadows.add_prefix("shadow ").items())
    samples |= dict(selection.importances[medians.index[::-1]].items())
    plot = boxes(f"{title}: green is confirmed, red rejected, blue the shuffled inputs", "Z-score", samples)
    colours = selection.decisions.map({"confirmed": "#2f9e44", "tentative": "#f59f00", "rejected": "#e03131"})
    return figures, plot.for_each_trace(lambda box: box.update(marker_color=colours.get(box.name, "#1c7ed6")))


def _test_days(title: str, unit: str, actual: Floats, forecasts: dict[str, Floats]) -> go.Figure:
    figure, days = chart(title, unit), days_between(TEST, LAST)
    figure.add_scatter(x=days, y=actual, name="actual", line={"color": "#1f2933", "width": 2})
    for name, forecast in forecasts.items():
        figure.add_scatter(x=days, y=forecast, name=name, line={"width": 1.2})
    return figure


def _notes(mean_at_hour_22: float) -> list[str]:
    return [
        "The realised load stands in for a load forecast, so cases 1 and 3 know more than a bidder would. Outside "
        "this study the methods read a true forecast, or no load.",
        "The published figures come from another price series and cannot be matched: their RMSE and SEP imply a mean "
        f"price of 121 at hour 22, where the test days here average {mean_at_hour_22:.1f}.",
        f"Every model is fitted once, on the 600 days before {TEST}. Inputs of case 1: the price at the same hour 1 "
        "and 2 days back, yesterday's two hours before it, and the load. Case 2: no load, and also 3 and 7 days back. "
        "Case 3: all seven.",
        "The paper leaves open the scaling, the first spreads, the epochs, the start of recursive least squares and "
        "the perceptron's rate. The defaults were chosen on other days. Linear rules are drawn towards one linear fit, "
        "and a price level outside the central half of the training prices is taken off and added back.",
        "R2 is one minus the squared error over the variance; the paper does not define its own.",
    ]
