"""Crisostomi, Gallicchio, Micheli, Raugi and Tucci: the Italian PUN, trained on 2010 and tested on 2011-2013."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.evaluation.scores import daily_mape, mae, rmse
from epf_pipeline.evaluation.significance import wilcoxon
from epf_pipeline.evaluation.validation import Grid, Period, grid_points
from epf_pipeline.features.day_and_week import day_and_week
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.methods.papers.echo_state import EchoState, Reservoirs, ridge_readout
from epf_pipeline.methods.registry import Registry, with_parameters
from epf_pipeline.methods.statistical.kalman import Kalman
from epf_pipeline.progress import progress_bar
from epf_pipeline.studies.charts import against_actual
from epf_pipeline.studies.study import Figure, Request, Result, load_study_data

SUMMARY = "Empirical, Kalman and echo state models on the Italian PUN, 2011-2013 (Crisostomi et al.)."

TRAINING, VALIDATION, TEST, LAST = date(2010, 1, 1), date(2010, 9, 1), date(2011, 1, 1), date(2013, 12, 31)
END_OF_2011 = date(2011, 12, 31)

ESN_GRID: Grid = {
    "size": range(100, 900, 100),
    "spectral_radius": (0.1, 0.3, 0.5, 0.7, 0.9),
    "leak": (0.1, 0.5, 1.0),
    "ridge": (0.01, 0.1, 1.0, 10.0, 100.0),
}
_UNSCALED = "esn, unscaled"
_UNSCALED_STATIC = "esn_static, unscaled"

# MAE, RMSE and MAPE.
_Published = Mapping[str, tuple[float, float, float]]
_TABLE_2: _Published = {
    "naive_day": (6.83, 10.28, 9.49),
    "mlp_static": (8.37, 11.71, 11.44),
    "empirical_static": (6.39, 9.04, 8.72),
    "kalman": (6.42, 9.33, 8.88),
    "esn_static": (5.70, 7.98, 7.90),
    _UNSCALED_STATIC: (5.70, 7.98, 7.90),
    "empirical": (5.67, 8.34, 7.86),
    "kalman_weekly": (6.27, 9.15, 8.71),
    "esn": (5.25, 7.57, 7.30),
    _UNSCALED: (5.25, 7.57, 7.30),
}
_TABLE_3 = {
    "process_noise / measurement_noise": (6.32, 7.07),
    "size": (5.68, 6.50),
    "spectral_radius": (5.70, 6.50),
    "leak": (5.70, 6.73),
    "ridge": (5.70, 7.34),
}
_TABLE_4 = {
    "naive_day": [(6.83, 10.28, 9.49), (9.55, 14.81, 13.05), (8.94, 13.92, 15.05), (8.44, 13.15, 12.53)],
    "empirical": [(5.67, 8.34, 7.86), (7.99, 12.01, 10.85), (6.87, 10.00, 11.47), (6.84, 10.23, 10.06)],
    "kalman_weekly": [(6.27, 9.15, 8.71), (8.54, 12.75, 11.59), (7.71, 11.33, 12.99), (7.51, 11.18, 11.1)],
    "esn": [(5.25, 7.57, 7.30), (7.59, 11.59, 10.3), (6.51, 9.25, 10.99), (6.45, 9.61, 9.53)],
}
_SPANS = {"2011": (2011,), "2012": (2012,), "2013": (2013,), "2011-2013": (2011, 2012, 2013)}

_HOW_TO_IMPORT = "Import GME's yearly workbooks of 2010 to 2013: `epf import it_pun FOLDER`."
_NOTES = [
    "MAPE divides each error by its day's mean price, as in the paper. Errors are taken on the real hours.",
    "esn, esn_static and mlp_static scale prices by their last week, with settings chosen on 2009 and 2010. The "
    "'unscaled' rows follow the paper: raw prices, and the settings that win its grid on September-December 2010.",
    "Table 3 is the static setting in 2011. For the network, one parameter is fixed at each of its values and the "
    "others are chosen on the validation months, on raw prices. Those errors are taken on the 24-hour grid.",
    "The paper does not say what kalman_weekly measures. Here it is the newest of the seven days in its state.",
    "Hourly errors are not independent, so the paper's Wilcoxon test overstates the evidence. The same test on daily "
    "mean errors is beside it.",
]


def run(request: Request) -> Result:
    data = load_study_data(request.lake, "it_pun", TRAINING, LAST, _HOW_TO_IMPORT)
    table, clock = data.features(since=TRAINING, series=()), data.market.clock
    three_years = Period(table, clock, data.actual, TEST, LAST)
    one_year = replace(three_years, last=END_OF_2011)

    search = _StaticSearch(table)
    chosen = search.best()
    registry = Registry()
    methods = {name: registry[name] for name in _TABLE_2 if name in registry.entries}
    methods[_UNSCALED_STATIC] = with_parameters(_raw(chosen), {"retrain": "static"})
    methods[_UNSCALED] = with_parameters(_raw(chosen), {"retrain": "yearly"})
    periods = {name: three_years if name in _TABLE_4 else one_year for name in _TABLE_2}
    with progress_bar("backtests", sum(map(len, periods.values()))) as advance:
        hours = pd.DataFrame({name: period.forecast(methods[name], advance) for name, period in periods.items()})
    hours["actual"] = three_years.actual
    year = clock.wall_times(hours.index).year

    title, figures = "Table 2: static and daily models in 2011", []
    for name, published in _TABLE_2.items():
        figures += _errors(title, name, name, hours[year == 2011], clock, published)
    figures += _sensitivity(search, one_year)
    for position, (span, years) in enumerate(_SPANS.items()):
        for name, by_span in _TABLE_4.items():
            scored = hours[year.isin(years)]
            figures += _errors("Table 4: daily models", f"{span} {name}", name, scored, clock, by_span[position])
    figures += _wilcoxon(hours, clock)
    title = "The grid's choice on September-December 2010"
    figures += [Figure(title, _UNSCALED_STATIC, name, float(value)) for name, value in chosen.items()]
    figures.append(Figure(title, _UNSCALED_STATIC, "validation MAE", float(search.trials["mae"].min())))

    def ten_days(year: int, kind: str, *names: str) -> Any:
        actual = hours["actual"].reindex(clock.periods(date(year, 3, 1), date(year, 3, 10)))
        return against_actual(f"{kind}, 1-10 March {year}", data.market, actual, {name: hours[name] for name in names})

    plots = [
        against_actual("PUN, 2011-2013", data.market, hours["actual"], {}),
        ten_days(2011, "Static models", "empirical_static", "kalman", "esn_static"),
        *(ten_days(each, "Daily models", "empirical", "kalman_weekly", "esn") for each in (2011, 2012, 2013)),
    ]
    return Result("it_pun", figures, _NOTES, plots)


def _raw(settings: Mapping[str, Any]) -> EchoState:
    return EchoState(scaling="none", **settings)


class _StaticSearch:
    """The paper's hold-out selection. Points of one size share their reservoirs, and all ridges share their states."""

    def __init__(self, table: FeatureTable) -> None:
        self.days = day_and_week(table.view(END_OF_2011 + DAY, (END_OF_2011 - TRAINING).days + 1), "none")
        self.reservoirs: dict[int, Reservoirs] = {}
        points = grid_points({name: values for name, values in ESN_GRID.items() if name != "ridge"})
        trials = []
        with progress_bar("echo state grid", len(points)) as advance:
            for point in points:
                errors = self.errors(point, list(ESN_GRID["ridge"]), VALIDATION, TEST - DAY)
                trials += [point | {"ridge": ridge, "mae": error} for ridge, error in errors.items()]
                advance(1)
        self.trials = pd.DataFrame(trials)

    def errors(self, point: Mapping[str, Any], ridges: list[float], first: date, last: date) -> dict[float, float]:
        """By ridge, the MAE from `first` to `last` of a readout fitted on the days before."""
        network = _raw(point)
        if network.size not in self.reservoirs:
            self.reservoirs[network.size] = network.draw(np.random.default_rng(network.size))
        start, end = (len(self.days.targets) - (END_OF_2011 + DAY - day).days for day in (first, last + DAY))
        states = network.states(self.reservoirs[network.size], self.days.inputs[:end])
        targets, rows = self.days.targets, np.flatnonzero(self.days.trains[:start])
        actual = np.where(self.days.trains[start:end, None], targets[start:end], np.nan)
        return {
            ridge: mae(actual, ridge_readout(states[:, rows], targets[rows], ridge)(states[:, start:]))
            for ridge in ridges
        }

    def best(self, **fixed: float) -> dict[str, Any]:
        allowed = self.trials[(self.trials[list(fixed)] == pd.Series(fixed)).all(axis=1)]
        return dict(allowed.nsmallest(1, "mae")[list(ESN_GRID)].to_dict("records")[0])


def _sensitivity(search: _StaticSearch, one_year: Period) -> list[Figure]:
    filters = [Kalman(process_noise=ratio, filter_days=90) for ratio in (0.01, 0.1, 1, 10, 100)]
    errors = {"process_noise / measurement_noise": [mae(one_year.actual, one_year.forecast(each)) for each in filters]}
    for name, values in ESN_GRID.items():
        points = [search.best(**{name: value}) for value in values]
        errors[name] = [search.errors(point, [point["ridge"]], TEST, END_OF_2011)[point["ridge"]] for point in points]
    title = "Table 3: the range of the MAE in 2011 over one parameter"
    figures = []
    for name, found in errors.items():
        row, (lowest, highest) = f"{_UNSCALED_STATIC if name in ESN_GRID else 'kalman'}: {name}", _TABLE_3[name]
        figures.append(Figure(title, row, "lowest", min(found), lowest))
        figures.append(Figure(title, row, "highest", max(found), highest))
    return figures


def _errors(
    title: str, row: str, method: str, hours: pd.DataFrame, clock: MarketClock, published: tuple[float, ...]
) -> list[Figure]:
    actual, forecast, days = hours["actual"], hours[method], clock.delivery_days(hours.index)
    values = mae(actual, forecast), rmse(actual, forecast), daily_mape(actual, forecast, days)
    return [Figure(title, row, *cell) for cell in zip(("MAE", "RMSE", "MAPE"), values, published, strict=True)]


def _wilcoxon(hours: pd.DataFrame, clock: MarketClock) -> list[Figure]:
    """The paper finds every pair different at 5 %."""
    days = clock.delivery_days(hours.index)
    by_day = hours.set_index([days, hours.groupby(days).cumcount()]).unstack()
    ranked = sorted(_TABLE_4, key=lambda name: mae(hours["actual"], hours[name]))
    title, figures = "Wilcoxon signed-rank test, two-sided, 2011-2013 (the paper has p < 0.05 for every pair)", []
    for pair in combinations(ranked, 2):
        for metric, per_day in (("p, by hour", False), ("p, by day", True)):
            # These same errors said which method is the better, so both sides must be tested.
            sides = [wilcoxon(by_day["actual"], by_day[a], by_day[b], per_day=per_day) for a, b in permutations(pair)]
            p_value = min(1, 2 * min(side.p_value for side in sides))
            figures.append(Figure(title, f"{pair[0]} (lower error) and {pair[1]}", metric, p_value))
    return figures
