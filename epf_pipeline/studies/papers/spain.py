"""Harsha Vardhan and Chintham: an Elman network on a week of Spanish prices, trained on the six weeks before it."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import plotly.graph_objects as go

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.planning import plan_day
from epf_pipeline.engine.runner import run_plans
from epf_pipeline.errors import MissingDataError
from epf_pipeline.evaluation.lags import distance_correlation_by_lag, strongest_lags
from epf_pipeline.evaluation.scores import daily_mape, mae, mape
from epf_pipeline.evaluation.validation import Period
from epf_pipeline.features.dependence import differencing_order
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.interface import STATIC_TRAINING_DAYS
from epf_pipeline.methods.papers.recurrent import SPAIN_LAGS, ElmanDistanceCorrelation
from epf_pipeline.methods.registry import Registry, with_parameters
from epf_pipeline.studies.charts import against_actual, by_lag
from epf_pipeline.studies.study import Figure, Request, Result, StudyData, load_study_data

SUMMARY = "An Elman network with lags by distance correlation on a week in Spain, or any week from --start."

PUBLISHED_MAPE = {date(2002, 2, 18): 5.43, date(2000, 7, 20): 3.00}
"""By the first day of the week."""

_STATIC = ElmanDistanceCorrelation(retrain="static")
_DAY_AHEAD, _HOUR_AHEAD = "elman_dcor, day-ahead", "elman_dcor, one hour ahead"

_NOTES = [
    "The network is fitted once, on the 42 days before the week. The paper does not say whether its lags of 1 to 3 "
    "hours were actual prices. Day-ahead feeds the network its own forecasts, as a bidder must. One hour ahead feeds "
    "it actual prices, which nobody has at gate closure; its yardstick is the previous hour's price.",
    "Prices can now be zero or negative, so asinh(price / twice the mean absolute price) replaces the logarithm. The "
    "standard deviations are those of that series, and smaller than a logarithm's.",
    "MAPE is empty if a price is zero, and huge if one is near zero. Daily MAPE divides by the day's mean price.",
    "'own lags' are the 16 lags with the largest distance correlation in the training weeks.",
]


def run(request: Request) -> Result:
    market = request.market or "es"
    starts = [request.start] if request.start else [start.replace(year=2024) for start in PUBLISHED_MAPE]
    from_omie = "Get OMIE's daily prices with `epf fetch es` or `epf import es FOLDER`"
    source = from_omie if market == "es" else f"Add them with `epf import {market} FILE`"
    how_to_import = f"{source}, or choose another week with --start."
    figures, plots = [], []
    for start in starts:
        if not 1900 < start.year < 2200:
            raise MissingDataError(f"There are no prices for {start}. Choose another week with --start.")
        data = load_study_data(request.lake, market, start - _STATIC.memory * DAY, start + 6 * DAY, how_to_import)
        table = replace(data.features(series=()), origin=start - STATIC_TRAINING_DAYS * DAY)
        week = Period(table, data.market.clock, data.actual, start, start + 6 * DAY)
        if week.actual.notna().mean() < 0.5:
            raise MissingDataError(f"{market} lacks most prices from {start} to {week.last}. {how_to_import}")
        for found, plot in (_errors(data, week), _lag_analysis(week)):
            figures += found
            plots.append(plot)
    notes = list(_NOTES)
    if market != "es" or starts[0] not in PUBLISHED_MAPE:
        notes.insert(
            0,
            "These figures are not comparable with the paper's MAPE of 5.43 (Spain, 18-24 February 2002) and 3.00 "
            "(20-26 July 2000). With the prices of those years, use --start 2002-02-18 or --start 2000-07-20.",
        )
    return Result(market, figures, notes, plots)


def _errors(data: StudyData, week: Period) -> tuple[list[Figure], go.Figure]:
    clock, actual, registry = week.clock, week.actual, Registry()
    forecasts = {
        _DAY_AHEAD: week.forecast(_STATIC),
        "elman_dcor, own lags, day-ahead": week.forecast(with_parameters(_STATIC, {"lags": "auto"})),
        **{f"{name}, day-ahead": week.forecast(registry[name]) for name in ("naive_day", "naive_week")},
        _HOUR_AHEAD: clock.from_grid(_one_hour_ahead(week.table, week.first, week.last), week.first),
        "previous hour, one hour ahead": data.actual.shift(freq="h").reindex(actual.index),
    }
    span = title = f"{week.first} to {week.last}"
    published = None
    for start, value in PUBLISHED_MAPE.items():
        if data.market.name == "es" and (start.month, start.day) == (week.first.month, week.first.day):
            published = value
            title += "" if start == week.first else f" (not comparable: the published figure is from {start.year})"
    days = clock.delivery_days(actual.index)
    figures, shown = [], {name: forecasts[name] for name in (_DAY_AHEAD, _HOUR_AHEAD)}
    for name, forecast in forecasts.items():
        figures += [
            Figure(title, name, "MAE", mae(actual, forecast)),
            Figure(title, name, "daily MAPE", daily_mape(actual, forecast, days)),
            Figure(title, name, "MAPE", mape(actual, forecast), published if name in shown else None),
        ]
    return figures, against_actual(span, data.market, actual, shown)


def _one_hour_ahead(table: FeatureTable, first: date, last: date) -> Floats:
    """(days, 24), by the very network that forecasts a day ahead."""
    ((outcome,),) = run_plans(_STATIC, table, [plan_day(_STATIC, table, first)], keep=[first])
    if outcome.model is None:
        raise MissingDataError(f"There is no forecast for {first}: {outcome.note}. Choose another week with --start.")
    network = pickle.loads(outcome.model)
    views = (table.view(day + DAY, _STATIC.memory) for day in days_between(first, last))
    return np.array([_STATIC.one_hour_ahead(network, view) for view in views])


def _lag_analysis(week: Period) -> tuple[list[Figure], go.Figure]:
    history = week.table.view(week.first, _STATIC.memory)
    encoding = _STATIC.encoding(history)
    levels = encoding.levels(history.prices)
    correlations = distance_correlation_by_lag(np.diff(levels, encoding.differences), range(1, 169))
    title, row = "The training weeks: standard deviation by order of differencing, and lags", f"before {week.first}"
    shared = set(strongest_lags(correlations, len(SPAIN_LAGS))) & set(SPAIN_LAGS)
    figures = [
        *(Figure(title, row, f"d = {order}", np.diff(levels, order).std()) for order in range(3)),
        Figure(title, row, "best d", differencing_order(levels)),
        Figure(title, row, "own lags among the paper's 16", len(shared)),
    ]
    return figures, by_lag(f"Distance correlation of the differenced series, {row}", correlations, SPAIN_LAGS)
