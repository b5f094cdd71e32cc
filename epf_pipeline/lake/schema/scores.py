"""The tables of scores."""

from epf_pipeline.lake.schema.table import DAY, DAYS_AHEAD, MARKET, METHOD, Columns, Table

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
_QUARTER_HOURS: Columns = {
    "quarter_hours": ("INTEGER", "Quarter-hours scored; null where the market clears in hours"),
    "quarter_hour_mae": ("DOUBLE", "MAE on quarter-hours. A method without them is scored on its hourly forecast"),
    "quarter_hour_pinball": ("DOUBLE", "Mean pinball loss over the seven quarter-hour quantiles"),
    **{
        f"quarter_hour_coverage_{width}": ("DOUBLE", f"Share of quarter-hours inside the central {width} % interval")
        for width in (50, 80, 90)
    },
    "quarter_hour_battery_profit": ("DOUBLE", "As battery_profit, scheduled and settled on quarter-hours"),
    "quarter_hour_perfect_profit": ("DOUBLE", "Profit of the battery scheduled on the actual quarter-hour prices"),
    "quarter_hour_battery_share": ("DOUBLE", "quarter_hour_battery_profit over quarter_hour_perfect_profit"),
}
_RANK: Columns = {"rank": ("INTEGER", "1 is best; null for a method that lacks some of the shared days")}
_BY_DAYS_AHEAD: Columns = {
    "days": ("INTEGER", "Number of days scored"),
    "first_day": ("DATE", "First delivery day scored"),
    "last_day": ("DATE", "Last delivery day scored"),
    **{name: _ERRORS[name] for name in ("mae", "rmse", "bias", "coverage_50", "coverage_80", "coverage_90")},
}

TABLES: dict[str, Table] = {
    "daily_metrics": Table(
        "Scores of each method on each delivery day that has actual prices and is not stale",
        {
            **METHOD,
            **DAY,
            "hours": ("INTEGER", "Hours scored: those with an observed price"),
            **_ERRORS,
            "mape": ("DOUBLE", "Mean absolute percentage error, in percent; null if a price was zero"),
            "daily_mape": ("DOUBLE", "MAE over the day's mean price, in percent"),
            "nmae": ("DOUBLE", "MAE normalised by the mean price, in percent"),
            "reference_mae": ("DOUBLE", "MAE of last week's prices, the denominator of rmae"),
            **_QUARTER_HOURS,
        },
        "metrics/*/*/*.parquet",
    ),
    "leaderboard": Table(
        "Methods ranked per market by MAE, on the days that they share",
        {
            **METHOD,
            **_RANK,
            "days": ("INTEGER", "Number of shared days"),
            "first_day": ("DATE", "First shared day"),
            "last_day": ("DATE", "Last shared day"),
            **_ERRORS,
            **_QUARTER_HOURS,
            "own_days": ("INTEGER", "Number of days on which the method is scored, shared or not"),
            "own_mae": ("DOUBLE", "MAE on those days; not comparable between methods"),
        },
        computed_from=("daily_metrics", "methods"),
    ),
    "outlook_leaderboard": Table(
        "Methods ranked by MAE for each number of days ahead, on the days that they share",
        METHOD | DAYS_AHEAD | _RANK | _BY_DAYS_AHEAD,
        computed_from=("outlook", "methods"),
    ),
    "track_record": Table(
        "Scores of what was really issued before gate closure; of several issues, the last one counts",
        METHOD
        | DAYS_AHEAD
        | _BY_DAYS_AHEAD
        | {
            "quarter_hours": ("INTEGER", "Quarter-hours scored; null where none were issued"),
            "quarter_hour_mae": ("DOUBLE", "MAE of the quarter-hours that were issued"),
            **{name: column for name, column in _QUARTER_HOURS.items() if "coverage" in name},
        },
        computed_from=("issued", "observations", "quarter_hour_observations", "methods"),
    ),
    "study_results": Table(
        "The figures of the latest run of each study",
        {
            "study": ("VARCHAR", "Name for `epf study`"),
            **MARKET,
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
