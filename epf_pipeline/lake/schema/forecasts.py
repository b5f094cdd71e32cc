"""The tables of forecasts, and of how they were made."""

from epf_pipeline.lake.schema.table import DAY, DAYS_AHEAD, METHOD, PERIOD, Columns, Table

_STATUS = "ok; fallback (made from stand-in data, without a member, or by a simpler method)"

_FORECASTS: Columns = {
    **METHOD,
    **PERIOD,
    "forecast": ("DOUBLE", "Forecast per MWh, from what was public at gate closure"),
    "actual": ("DOUBLE", "Observed value; null until known, in a stale row, and in place of a repaired value"),
    "run_id": ("VARCHAR", "The run whose retrain made the forecast"),
    "status": ("VARCHAR", _STATUS),
}
_STALE: Columns = {"stale": ("BOOLEAN", "Made under other settings or from other data, and so in no score")}
_NEGATIVE: Columns = {"negative_chance": ("DOUBLE", "The chance that the price is below zero, 0 to 1")}
_BANDS: Columns = {
    f"q{percent:02}": ("DOUBLE", f"Not exceeded with a probability of {percent} %; null without intervals")
    for percent in (5, 10, 25, 75, 90, 95)
}
_OUTLOOK: Columns = METHOD | DAYS_AHEAD | PERIOD | {"forecast": _FORECASTS["forecast"]} | _BANDS
_ACTUAL: Columns = {"actual": _FORECASTS["actual"]}
_ISSUED_AT: Columns = {"issued_at": ("TIMESTAMPTZ", "When the forecast was issued; always before gate closure")}


def _quantiles(levels: str) -> Columns:
    forecast = "The price per MWh that is not exceeded with this probability"
    return METHOD | PERIOD | {"level": ("DOUBLE", levels), "forecast": ("DOUBLE", forecast)} | _STALE


TABLES: dict[str, Table] = {
    "forecasts": Table(
        "The current forecast of each method for each hour; a revision of the data can change it",
        _FORECASTS | _STALE | _NEGATIVE,
        "forecasts/*/*/*.parquet",
    ),
    "quarter_hour_forecasts": Table(
        "Quarter-hour forecasts, which average to the hourly ones",
        _FORECASTS | _STALE,
        "quarter_hour_forecasts/*/*/*.parquet",
    ),
    "quantiles": Table(
        "99 quantiles of each hour's price, from past out-of-sample errors",
        _quantiles("0.01 to 0.99"),
        "quantiles/*/*/*.parquet",
    ),
    "quarter_hour_quantiles": Table(
        "Seven quantiles of each quarter-hour's price",
        _quantiles("0.05, 0.1, 0.25, 0.5, 0.75, 0.9 or 0.95"),
        "quarter_hour_quantiles/*/*/*.parquet",
    ),
    "outlook": Table(
        "What was expected at each gate closure for that day and up to six more; day 1 equals forecasts",
        _OUTLOOK | _ACTUAL | _STALE | _NEGATIVE,
        "outlook/*/*/*.parquet",
    ),
    "quarter_hour_outlook": Table(
        "The outlook in quarter-hours", _OUTLOOK | _ACTUAL | _STALE, "quarter_hour_outlook/*/*/*.parquet"
    ),
    "block_outlook": Table(
        "The mean price of each day of the outlook and of its peak hours, with intervals of their own",
        {
            **METHOD,
            **DAYS_AHEAD,
            **DAY,
            "block": ("VARCHAR", "baseload (all hours) or peak (08:00 to 20:00 on the auction's clock, every day)"),
            "forecast": _FORECASTS["forecast"],
            **_BANDS,
            **_ACTUAL,
            **_STALE,
        },
        "block_outlook/*/*/*.parquet",
    ),
    "issued_forecasts": Table(
        "What was said before the auction. Append-only: a changed forecast before gate closure is a further issue",
        _FORECASTS | _ISSUED_AT | {"stale": ("BOOLEAN", "A forecast of another target than today's")},
        "issued_forecasts/*/*.parquet",
        ("market", "days"),
    ),
    "issued_outlook": Table(
        "Every outlook as it was issued, in the morning or after the auction before. Append-only",
        _OUTLOOK | _ISSUED_AT | {"target": ("VARCHAR", "The series that was forecast")},
        "issued_outlook/*/*.parquet",
        ("market", "days"),
        record=True,
    ),
    "retrains": Table(
        "Every retrain ever made, a row per method and delivery day each time",
        {
            **METHOD,
            **DAY,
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
            "is_current": ("BOOLEAN", "False once it is replaced, and for a failure that left a good result in place"),
            "days_ahead": ("INTEGER", "How many days its outlook has; null in lakes of format 1"),
            "outlook_note": ("VARCHAR", "What the later days of the outlook had to do without"),
        },
        "models/*/*/*.parquet",
        record=True,
    ),
    "stale_days": Table(
        "The days whose stored forecast a run would not give today. `epf status` has the command that refits them",
        {
            **METHOD,
            **DAY,
            "cause": (
                "VARCHAR",
                "settings (or data: in no score), outlook (the same for its later days alone), "
                "or release (made by earlier code, and still scored)",
            ),
        },
        "verdicts/*/days.parquet",
        ("market",),
    ),
}
