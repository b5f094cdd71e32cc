"""The tables of forecasts, and of how they were made."""

from epf_pipeline.lake.schema.table import DAY, DAYS_AHEAD, MARKET, METHOD, MINUTES, PERIOD, Columns, Table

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
_PROVISIONAL: Columns = {
    "provisional": ("BOOLEAN", "Made before the morning of its auction, and neither replaced nor confirmed by then")
}
_TARGET: Columns = {"target": ("VARCHAR", "The series that was forecast")}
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
        _FORECASTS | _STALE | _NEGATIVE | _PROVISIONAL,
        "forecasts/*/*/*.parquet",
    ),
    "quarter_hour_forecasts": Table(
        "Quarter-hour forecasts, which average to the hourly ones",
        _FORECASTS | _STALE | _PROVISIONAL,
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
        _OUTLOOK | _ACTUAL | _STALE | _NEGATIVE | _PROVISIONAL,
        "outlook/*/*/*.parquet",
    ),
    "quarter_hour_outlook": Table(
        "The outlook in quarter-hours", _OUTLOOK | _ACTUAL | _STALE | _PROVISIONAL, "quarter_hour_outlook/*/*/*.parquet"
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
    "issued": Table(
        "Every outlook as it was issued before gate closure. Append-only: a changed forecast is a further issue",
        _OUTLOOK
        | MINUTES
        | _ISSUED_AT
        | _TARGET
        | {name: _FORECASTS[name] for name in ("run_id", "status")}
        | {"provisional": ("BOOLEAN", "Issued before the morning of its auction")}
        | {"recorded_in": ("VARCHAR", "issued; for a row of an older lake, the table that held it")},
        "issued/*/*.parquet issued_outlook/*/*.parquet",
        ("market", "recorded_in", "days"),
    ),
    "issued_forecasts": Table(
        "What was said about each hour on the morning of its auction",
        _FORECASTS | _ISSUED_AT | {"stale": ("BOOLEAN", "A forecast of another target than today's")},
        is_view=True,
    ),
    "issued_outlook": Table(
        "The hours of every outlook that was issued", _OUTLOOK | _ISSUED_AT | _TARGET, is_view=True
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
            **_PROVISIONAL,
            "failed": ("BOOLEAN", "The method failed, on the day or on a later one. The next run tries again"),
            "reasons": ("VARCHAR", "The note as JSON: a list of codes, each with its fields"),
            "outlook_reasons": ("VARCHAR", "The same for outlook_note"),
        },
        "models/*/*/*.parquet",
    ),
    "stale_days": Table(
        "The days whose stored forecast a run would not give today. `epf status` has the command that refits them",
        {
            **METHOD,
            **DAY,
            "cause": (
                "VARCHAR",
                "settings (or data: in no score), outlook (the same for its later days alone), "
                "or release (made by earlier code, and still scored). Of several, the gravest",
            ),
            "causes": ("VARCHAR", "All of them, with commas between"),
        },
        "verdicts/*/days.parquet",
        ("market",),
    ),
    "outlook_choices": Table(
        "Every stored forecast of each day, in the order in which the commands, the report and the server take them",
        METHOD
        | DAY
        | DAYS_AHEAD
        | _STALE
        | _PROVISIONAL
        | {
            "made_for": ("DATE", "The first day of the outlook that it is part of"),
            "status": _FORECASTS["status"],
            "note": ("VARCHAR", "Why the status is not ok"),
            "fell_back": ("BOOLEAN", "The status is fallback, and not just because the evening lacks inputs"),
            "preference": ("INTEGER", "1 is the best; null for a retired method"),
        },
        is_view=True,
    ),
    "current_prices": Table(
        "The best price for each period: cleared, else the freshest forecast that is not stale, else a stale one",
        {
            **MARKET,
            "period_start": PERIOD["period_start"],
            "period_end": ("TIMESTAMPTZ", "End of the delivery period"),
            "value": ("DOUBLE", "Per MWh"),
            "known": ("BOOLEAN", "True for a cleared price, false for a forecast"),
            "method": METHOD["method"],
            **DAYS_AHEAD,
            **_BANDS,
            **_STALE,
            "fallback": ("BOOLEAN", "Made from stand-in data, or by another method than the default"),
            "note": ("VARCHAR", "Why it is stale or a fallback"),
            **_PROVISIONAL,
            **DAY,
        },
        is_view=True,
    ),
}
