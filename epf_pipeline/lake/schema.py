"""The warehouse's tables: their columns, their comments, and the Parquet files that they are loaded from."""

from dataclasses import dataclass

import pyarrow as pa

_ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "DATE": pa.date32(),
    "TIMESTAMPTZ": pa.timestamp("us", "UTC"),
    "DOUBLE": pa.float64(),
    "INTEGER": pa.int32(),
    "BOOLEAN": pa.bool_(),
}

Columns = dict[str, tuple[str, str]]
"""Name: SQL type and comment."""


@dataclass(frozen=True)
class Table:
    comment: str
    columns: Columns
    files: str = ""
    """A glob under the lake; empty for a table that the warehouse computes."""
    scope: tuple[str, ...] = ("market", "method", "year")
    """What all the rows of one file share, so that a changed file replaces just its own rows."""
    record: bool = False
    """The files cannot be computed again, and so have copies."""

    @property
    def arrow(self) -> pa.Schema:
        return pa.schema({name: _ARROW_TYPES[kind] for name, (kind, _) in self.columns.items()})


_MARKET: Columns = {"market": ("VARCHAR", "Name of the market, as in epf.toml")}
_METHOD: Columns = _MARKET | {"method": ("VARCHAR", "Name of the forecasting method")}
_DAY: Columns = {"delivery_day": ("DATE", "Calendar day of delivery on the auction's clock")}
_PERIOD: Columns = _DAY | {"period_start": ("TIMESTAMPTZ", "Start of the delivery period")}
_STATUS = "ok; fallback (made from stand-in data, without a member, or by a simpler method)"

_OBSERVATIONS: Columns = {
    **_MARKET,
    "series": ("VARCHAR", "price, load_forecast, temperature and so on"),
    **_PERIOD,
    "value": ("DOUBLE", "Prices per MWh, power in MW; null where nothing usable is known"),
    "quality": ("VARCHAR", "'observed', or how the value was repaired, or why there is none"),
    "issued_at": ("TIMESTAMPTZ", "Set where the value is the newest of several issues; see observation_issues"),
}
_ISSUES: Columns = {
    **{name: _OBSERVATIONS[name] for name in ("market", "series", "delivery_day", "period_start")},
    "issued_at": ("TIMESTAMPTZ", "When the value became available. A forecast reads the newest before its gate"),
    "value": ("DOUBLE", "In the unit of the series"),
}
_FORECASTS: Columns = {
    **_METHOD,
    **_PERIOD,
    "forecast": ("DOUBLE", "Forecast per MWh, from what was public at gate closure"),
    "actual": ("DOUBLE", "Observed value; null until known, and never a repaired value"),
    "run_id": ("VARCHAR", "The run whose retrain made the forecast"),
    "status": ("VARCHAR", _STATUS),
}
_ERRORS: Columns = {
    "mae": ("DOUBLE", "Mean absolute error per MWh"),
    "rmse": ("DOUBLE", "Root mean squared error per MWh"),
    "bias": ("DOUBLE", "Mean of forecast minus actual, per MWh"),
    "smape": ("DOUBLE", "Symmetric mean absolute percentage error, in percent"),
    "rmae": ("DOUBLE", "MAE relative to that of last week's prices; below 1 is better than they are"),
    "pinball": ("DOUBLE", "Mean pinball loss over the 99 quantiles; null without quantiles"),
    "coverage_50": ("DOUBLE", "Share of hours inside the central 50 % interval, 0 to 1"),
    "coverage_80": ("DOUBLE", "Share of hours inside the central 80 % interval, 0 to 1"),
    "coverage_90": ("DOUBLE", "Share of hours inside the central 90 % interval, 0 to 1"),
    "battery_profit": ("DOUBLE", "Profit of the battery scheduled on the forecast and settled at actual prices"),
    "perfect_profit": ("DOUBLE", "Profit of the battery scheduled on the actual prices"),
    "battery_share": ("DOUBLE", "battery_profit over perfect_profit; 1 is perfect foresight"),
}

TABLES: dict[str, Table] = {
    "markets": Table(
        "The markets in use",
        {
            **_MARKET,
            "title": ("VARCHAR", "Name to show to people"),
            "timezone": ("VARCHAR", "The auction's clock, for timezone(timezone, period_start)"),
            "unit": ("VARCHAR", "Unit of forecasts and actuals"),
            "default_method": ("VARCHAR", "The method that is shown and watched"),
            "simulated": ("BOOLEAN", "True if the data is a simulation"),
        },
    ),
    "observations": Table("Cleaned hourly series", _OBSERVATIONS, "hourly/*/hours.parquet", ("market",)),
    "quarter_hour_observations": Table(
        "Cleaned quarter-hour series", _OBSERVATIONS, "hourly/*/quarter_hours.parquet", ("market",)
    ),
    "observation_issues": Table(
        "Every issue of the series that have issue times", _ISSUES, "hourly/*/issues.parquet", ("market",)
    ),
    "weather": Table(
        "The weather of a market's places, reduced to a few series, with every issue",
        _ISSUES,
        "weather/*/issues.parquet",
        ("market",),
    ),
    "forecasts": Table(
        "The current forecast of each method for each hour; a revision of the data can change it",
        _FORECASTS,
        "forecasts/*/*/*.parquet",
    ),
    "quarter_hour_forecasts": Table(
        "Quarter-hour forecasts, which average to the hourly ones", _FORECASTS, "quarter_hour_forecasts/*/*/*.parquet"
    ),
    "quantiles": Table(
        "99 quantiles of each hour's price, from past out-of-sample errors",
        {
            **_METHOD,
            **_PERIOD,
            "level": ("DOUBLE", "0.01 to 0.99"),
            "forecast": ("DOUBLE", "The price per MWh that is not exceeded with this probability"),
        },
        "quantiles/*/*/*.parquet",
    ),
    "issued_forecasts": Table(
        "What was said before the auction. Append-only: a changed forecast before gate closure is a further issue",
        _FORECASTS | {"issued_at": ("TIMESTAMPTZ", "When the forecast was issued; always before gate closure")},
        "issued_forecasts/*/*.parquet",
        ("market", "year"),
    ),
    "retrains": Table(
        "Every retrain ever made, a row per method and delivery day each time",
        {
            **_METHOD,
            **_DAY,
            "run_id": ("VARCHAR", "The Dagster run, or the study, that made it"),
            "fitted_at": ("TIMESTAMPTZ", "When it was made"),
            "train_start": ("DATE", "First day of the history that the model was given"),
            "train_end": ("DATE", "Last day that the model learned from"),
            "params": ("VARCHAR", "The method's parameters, as JSON"),
            "fit_seconds": ("DOUBLE", "Time spent on this day: fit or update, and forecast"),
            "status": ("VARCHAR", _STATUS + "; skipped or failed (no forecast)"),
            "note": ("VARCHAR", "Why the status is not ok"),
            "code_version": ("VARCHAR", "Class and version of the method"),
            "inputs": ("VARCHAR", "The exogenous series that it read, as a JSON list"),
            "is_current": ("BOOLEAN", "False once a later retrain of the same day has replaced it"),
        },
        "models/*/*/*.parquet",
        record=True,
    ),
    "daily_metrics": Table(
        "Scores of each method on each delivery day that has actual prices",
        {
            **_METHOD,
            **_DAY,
            "hours": ("INTEGER", "Hours scored: those with an observed price"),
            **_ERRORS,
            "mape": ("DOUBLE", "Mean absolute percentage error, in percent; null if a price was zero"),
            "daily_mape": ("DOUBLE", "MAE over the day's mean price, in percent"),
            "nmae": ("DOUBLE", "MAE normalised by the mean price, in percent"),
            "reference_mae": ("DOUBLE", "MAE of last week's prices, the denominator of rmae"),
        },
        "metrics/*/*/*.parquet",
    ),
    "leaderboard": Table(
        "Methods ranked per market by MAE, on the days that they share",
        {
            **_METHOD,
            "rank": ("INTEGER", "1 is best; null for a method that has no score on the shared days"),
            "days": ("INTEGER", "Number of shared days"),
            "first_day": ("DATE", "First shared day"),
            "last_day": ("DATE", "Last shared day"),
            **_ERRORS,
        },
    ),
    "study_results": Table(
        "The figures of the latest run of each study",
        {
            "study": ("VARCHAR", "Name for `epf study`"),
            **_MARKET,
            "section": ("VARCHAR", "The table of the study"),
            "subject": ("VARCHAR", "Its row: a method, a period or a setting"),
            "metric": ("VARCHAR", "Its column"),
            "value": ("DOUBLE", "What was measured"),
            "published": ("DOUBLE", "The published figure, where there is one"),
            "run_at": ("TIMESTAMPTZ", "When the study ran"),
        },
        "studies/*.parquet",
        ("study", "market"),
    ),
}
