"""Superchi's thesis: the price of Italy's northern zone from lagged prices and load."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.evaluation.lags import pearson_by_lag
from epf_pipeline.evaluation.scores import mae, mape, nmae
from epf_pipeline.evaluation.validation import Grid, Period, window_sweep
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.papers.pooled_hours import HourlyNetwork, HourlyRegression, LeastSquares, SupportVectors
from epf_pipeline.studies.charts import against_actual, boxes, chart, correlation_map
from epf_pipeline.studies.papers.thesis_protocol import K_FOLD_NOTE, Rows, fold_figures, monthly_folds, search_figures
from epf_pipeline.studies.study import Figure, Request, Result, StudyData, load_study_data
from epf_pipeline.wording import counted

SUMMARY = "Linear, support vector and neural regression on the price of North Italy, 2019-2021 (Superchi)."

LOAD = "load_forecast"
THESIS_START, NEEDED_FROM, VALIDATION_END = date(2017, 1, 1), date(2019, 1, 1), date(2019, 12, 31)

_MONTH = 30
_WINDOW_MONTHS = range(1, 13)
_LAG_HOURS = (0, 24, 168, 672)
_LONGEST_LAG = 28


@dataclass(frozen=True)
class Case:
    """A test month, the window that the thesis found best for it, and its published errors."""

    first: date
    last: date
    months: int
    mape: float
    static_mape: float | None = None
    nmae: float | None = None
    static_nmae: float | None = None

    @property
    def name(self) -> str:
        return f"{self.first:%B %Y}"


CASES = (
    Case(date(2019, 5, 1), date(2019, 5, 31), months=5, mape=8.91, static_mape=9.88),
    Case(date(2020, 5, 1), date(2020, 5, 31), months=3, mape=31.52, static_mape=33.92),
    Case(date(2021, 5, 1), date(2021, 5, 31), months=1, mape=15.73, nmae=9.96, static_nmae=10.71),
    Case(date(2021, 6, 1), date(2021, 6, 30), months=1, mape=8.1),
)

_REGRESSORS: dict[str, HourlyRegression] = {"linear": LeastSquares(), "svr": SupportVectors(), "mlp": HourlyNetwork()}
_UNTUNED: dict[str, HourlyRegression] = {
    "svr, untuned": SupportVectors(C=1, epsilon=0),
    "mlp, untuned": HourlyNetwork(hidden_layers=(16, 8, 4), learning_rate=1e-3),
}
_SVR_GRID = {"C": np.linspace(1, 10, 10).tolist(), "epsilon": np.linspace(0, 10, 20).tolist()}
_MLP_GRID: Grid = {
    "hidden_layers": [(16, 8, 4), (32, 16, 8)],
    "learning_rate": [1e-4, 1e-3, 1e-2],
    "batch_size": [16, 32, 64],
}

_HOW_TO_IMPORT = (
    "Import GME's yearly workbooks with `epf import it_nord FOLDER`, and the zone's day-ahead load forecast from "
    "ENTSO-E or Terna with `epf import it_nord FILE`; for a table of your own add "
    "`--time COLUMN --series load_forecast=COLUMN`."
)
_NO_TEMPERATURE = (
    "The lake has no temperature for it_nord in 2019, so the rows with temperature are left out. Import an Open-Meteo "
    "export with `epf import it_nord FILE`."
)


def run(request: Request) -> Result:
    data = load_study_data(request.lake, "it_nord", NEEDED_FROM, CASES[-1].last, _HOW_TO_IMPORT, (LOAD,))
    clock = data.market.clock
    starts = [clock.delivery_days(data.hourly[name].dropna().index[:1])[0].item() for name in ("price", LOAD)]
    since = max(THESIS_START, *starts)
    hours = pd.DataFrame(data.hourly).reindex(clock.periods(since, VALIDATION_END))
    weather = ("temperature",) if "temperature" in hours and hours["temperature"].notna().mean() > 0.9 else ()
    table = data.features(since, (LOAD, *weather))

    figures: list[Figure] = []
    plots: list[go.Figure] = []
    for some_figures, some_plots in (
        _correlations(hours[["price", LOAD, *weather]]),
        _validation(data, table, weather),
        _moving_windows(data, table, bool(weather)),
    ):
        figures += some_figures
        plots += some_plots
    notes = [
        "The thesis reads the realised load and temperature of the forecast hour, which nobody knows at the auction. "
        "Here they are the day-ahead load forecast and the temperature measured two days before.",
        f"Correlations and validation use {since} to {VALIDATION_END}, as far as the lake has load; the thesis has "
        "2017 to 2019. Windows that would reach back before the load are left out, and a static one is cut short. "
        "The published moving window of May 2019 is 5 months.",
        K_FOLD_NOTE,
        "svr and mlp have the thesis's tuned settings; the winners of this grid search are reported and not used. "
        "Targets are scaled, svr's to about the spread of these prices. NMAE is in % of the mean price.",
        "A month of window is 30 days. The thesis picks each month's window on that month itself, which flatters its "
        "figures, and names none for June 2021, which keeps that of May here.",
    ]
    return Result("it_nord", figures, notes if weather else [*notes, _NO_TEMPERATURE], plots)


def _correlations(hours: pd.DataFrame) -> tuple[list[Figure], list[go.Figure]]:
    title = "Pearson correlation with the price"
    figures = [
        Figure(title, name, f"lag {lag} h", r, 0.56 if (name, lag) == (LOAD, 0) else None)
        for name in hours
        for lag, r in pearson_by_lag(hours["price"], _LAG_HOURS, hours[name]).items()
    ]
    lagged = {
        f"{name} t-{lag}" if lag else name: hours[name].shift(lag) for name in ("price", LOAD) for lag in _LAG_HOURS
    }
    return figures, [correlation_map("Pearson correlation", pd.DataFrame(lagged | dict(hours.items())))]


def _validation(data: StudyData, table: FeatureTable, weather: tuple[str, ...]) -> tuple[list[Figure], list[go.Figure]]:
    everything = LeastSquares().rows(table.view(VALIDATION_END + DAY, len(table), (LOAD, *weather)))
    targets, mean_price = everything.targets, float(everything.targets.mean())
    rows = Rows(everything.inputs[:, [name not in weather for name, _ in everything.columns]], targets, mean_price)

    title, figures = "Hold-out validation: the last 20 % of the hours", []
    held_out = {name: rows.held_out(method, 0.8) for name, method in _REGRESSORS.items()}
    for name, forecast in held_out.items():
        error = mae(targets, forecast)
        figures += [Figure(title, name, "MAE", error), Figure(title, name, "NMAE", 100 * error / mean_price)]

    by_fold = monthly_folds(rows, _REGRESSORS | _UNTUNED)
    if weather:
        warm = {f"{name}, with temperature": method for name, method in _REGRESSORS.items()}
        by_fold |= monthly_folds(Rows(everything.inputs, targets, mean_price), warm)
    by_fold = dict(sorted(by_fold.items()))
    title = f"k-fold validation, {rows.months} folds"
    figures += fold_figures(title, by_fold, {"svr, untuned": (10.37, 2.91), "svr": (10.32, 2.90)})
    figures += search_figures(rows, "svr", SupportVectors(), _SVR_GRID, {"C": 9.526, "epsilon": 0.526})
    thesis = {"hidden_layers": (32, 16, 8), "learning_rate": 1e-4, "batch_size": 16}
    figures += search_figures(rows, "mlp", HourlyNetwork(), _MLP_GRID, thesis)

    week = np.flatnonzero(np.isfinite(held_out["svr"]))[:168]
    wall_times = pd.DatetimeIndex(everything.days[week]) + pd.to_timedelta(week % 24, unit="h")
    index = wall_times.tz_localize(data.market.timezone, ambiguous=False, nonexistent="NaT")
    shown = pd.DataFrame({"actual": targets, **held_out}).iloc[week].set_index(index)[index.notna()]
    return figures, [
        against_actual("Hold-out validation: the first week", data.market, shown.pop("actual"), dict(shown.items())),
        boxes(title, "NMAE of a fold, %", by_fold),
    ]


def _moving_windows(
    data: StudyData, table: FeatureTable, with_temperature: bool
) -> tuple[list[Figure], list[go.Figure]]:
    figures, sweep_figures, plots = [], [], []
    by_window = "MAPE of svr by training window"
    bars = chart(by_window, "MAPE, %").update_layout(xaxis_type="category")
    labels: dict[int | str, str] = {_MONTH * months: counted(months, "month") for months in _WINDOW_MONTHS}
    labels["static"] = "static"
    bars.update_xaxes(categoryorder="array", categoryarray=list(labels.values()))
    for case in CASES:
        period = Period(table, data.market.clock, data.actual, case.first, case.last)
        available = (case.first - table.first_day).days - _LONGEST_LAG
        windows = [_MONTH * months for months in _WINDOW_MONTHS if _MONTH * months <= available]
        static = min(available, (case.first - date(case.first.year - 1, 1, 1)).days)
        sweep, actual = window_sweep(SupportVectors(), windows, period, static), period.actual
        errors = {labels[window]: mape(actual, sweep[window]) for window in sweep}
        sweep_figures += [Figure(by_window, row, case.name, value) for row, value in errors.items()]
        bars.add_bar(x=list(errors), y=list(errors.values()), name=case.name)

        window = min(_MONTH * case.months, windows[-1])
        moving = f"moving, {labels[window]}"
        runs: dict[str, tuple[pd.Series, float | None, float | None]] = {moving: (sweep[window], case.mape, case.nmae)}
        if with_temperature:
            warm = period.forecast(SupportVectors(window=window, temperature=True))
            runs[f"{moving}, with temperature"] = warm, None, None
        runs["static"] = sweep["static"], case.static_mape, case.static_nmae
        for label, (forecast, published_mape, published_nmae) in runs.items():
            title, row = "Day-ahead forecasts of svr, with the thesis's windows", f"{case.name}, {label}"
            figures.append(Figure(title, row, "MAPE", mape(actual, forecast), published_mape))
            figures.append(Figure(title, row, "NMAE", nmae(actual, forecast), published_nmae))
        plots.append(against_actual(f"{case.name}: svr, {moving}", data.market, actual, {"svr": sweep[window]}))
    sweep_figures.sort(key=lambda figure: list(labels.values()).index(figure.row))
    return figures + sweep_figures, [bars, *plots]
