"""Beigaite and Krilavicius: Elman and Jordan networks on Lithuania, trained on 2016 and tested on 2017."""

from dataclasses import replace
from datetime import date

import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.evaluation.lags import pearson_by_lag
from epf_pipeline.evaluation.scores import mae, mape, rmse
from epf_pipeline.evaluation.validation import Period
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.interface import STATIC_TRAINING_DAYS
from epf_pipeline.methods.papers.recurrent import LITHUANIA_LAGS
from epf_pipeline.methods.registry import Registry, with_parameters
from epf_pipeline.progress import progress_bar
from epf_pipeline.studies.charts import against_actual, boxes, by_lag
from epf_pipeline.studies.study import Figure, Request, Result, StudyData, load_study_data

SUMMARY = "Elman and Jordan recurrent networks on Lithuania, 2017 (Beigaite and Krilavicius)."

TRAINING, TEST, LAST = date(2016, 1, 1), date(2017, 1, 1), date(2017, 12, 31)

_SCORES = {"MAE": mae, "RMSE": rmse, "MAPE": mape}
_PUBLISHED = {("jordan, static", "MAPE", "best day"): 2.94}
_RANKING = [
    ("elman, static", "jordan, static"),
    ("jordan, static", "mean"),
    ("elman, static", "mean"),
    ("naive_day", "elman, static"),
    ("naive_week", "elman, static"),
]

_HOW_TO_IMPORT = "Import Nord Pool's hourly Elspot prices in EUR for 2016 and 2017: `epf import lt FILE FILE`."
_NOTES = [
    "The static rows are the paper's protocol: one fit on 2016. elman and jordan are the product's defaults, which "
    "are refitted every month and trained a little every day.",
    "The paper's tables were not at hand. Its text gives the best day of the Jordan network, and a ranking.",
    "The paper names no training algorithm. Here it is backpropagation through time over a day, with Adam.",
    "The paper does not say whether its seasonal naive repeats yesterday or last week, so both are shown.",
]


def run(request: Request) -> Result:
    data = load_study_data(request.lake, "lt", TRAINING, LAST, _HOW_TO_IMPORT)
    clock, registry = data.market.clock, Registry()
    table = replace(data.features(since=TRAINING, series=()), origin=TEST - STATIC_TRAINING_DAYS * DAY)
    year = Period(table, clock, data.actual, TEST, LAST)
    methods = {f"{n}, static": with_parameters(registry[n], {"retrain": "static"}) for n in ("elman", "jordan")}
    methods |= {name: registry[name] for name in ("elman", "jordan", "mean", "naive_day", "naive_week")}
    with progress_bar("backtests", len(methods) * len(year)) as advance:
        hours = pd.DataFrame({name: year.forecast(method, advance) for name, method in methods.items()})
    hours["actual"] = year.actual

    days = hours.groupby(clock.delivery_days(hours.index))
    daily = {
        metric: pd.DataFrame(
            {day: {name: score(rows["actual"], rows[name]) for name in methods} for day, rows in days}
        ).T
        for metric, score in _SCORES.items()
    }
    figures = [
        Figure("Errors over the hours of 2017", name, metric, score(hours["actual"], hours[name]))
        for name in methods
        for metric, score in _SCORES.items()
    ]
    for metric, errors in daily.items():
        summary = {"mean": errors.mean(), "deviation": errors.std()}
        summary |= {"best day": errors.min(), "worst day": errors.max()}
        figures += [
            Figure(f"{metric} by day", name, column, values[name], _PUBLISHED.get((name, metric, column)))
            for name in methods
            for column, values in summary.items()
        ]
    title, mean_mape = "The paper's ranking, which holds where the lead is positive", daily["MAPE"].mean()
    for better, worse in _RANKING:
        lead = mean_mape[worse] - mean_mape[better]
        figures.append(Figure(title, f"{better} is ahead of {worse}", "lead in MAPE", lead))
    return Result("lt", figures, _NOTES, _plots(data, hours, daily["MAPE"]))


def _plots(data: StudyData, hours: pd.DataFrame, daily_mape: pd.DataFrame) -> list[go.Figure]:
    clock = data.market.clock
    networks = {name: hours[name] for name in ("elman, static", "jordan, static")}
    fortnight = hours["actual"].reindex(clock.periods(date(2017, 3, 6), date(2017, 3, 19)))
    correlations = pearson_by_lag(data.actual.reindex(clock.periods(TRAINING, TEST - DAY)), range(1, 169))
    return [
        boxes("MAPE by day, 2017", "%", {str(name): errors for name, errors in daily_mape.items()}),
        against_actual("6-19 March 2017", data.market, fortnight, networks),
        by_lag("Autocorrelation of the price in 2016", correlations, LITHUANIA_LAGS),
    ]
