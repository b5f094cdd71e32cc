"""The tables of what goes into a forecast."""

from epf_pipeline.lake.schema.table import MARKET, METHOD, MINUTES, PERIOD, Columns, Table

_OBSERVATIONS: Columns = {
    **MARKET,
    "series": ("VARCHAR", "price, load_forecast, temperature and so on"),
    **PERIOD,
    "value": ("DOUBLE", "Prices per MWh, power in MW; null where nothing usable is known"),
    "quality": ("VARCHAR", "'observed', or how the value was repaired, or why there is none"),
    "issued_at": ("TIMESTAMPTZ", "Set where the value is the newest of several issues; see observation_issues"),
}
_ISSUES: Columns = {
    **{name: _OBSERVATIONS[name] for name in ("market", "series", "delivery_day", "period_start")},
    "issued_at": ("TIMESTAMPTZ", "When the value became available. A forecast reads the newest before its gate"),
    "value": ("DOUBLE", "In the unit of the series"),
}

TABLES: dict[str, Table] = {
    "markets": Table(
        "The markets in use",
        {
            **MARKET,
            "title": ("VARCHAR", "Name to show to people"),
            "timezone": ("VARCHAR", "The auction's clock, for timezone(timezone, period_start)"),
            "unit": ("VARCHAR", "Unit of forecasts and actuals"),
            "default_method": ("VARCHAR", "The method that is shown and watched"),
            "simulated": ("BOOLEAN", "True if the data is a simulation"),
            "target": ("VARCHAR", "The series that is forecast"),
            "release": ("VARCHAR", "The release of epf_pipeline that wrote this snapshot"),
        },
    ),
    "methods": Table(
        "The methods that have run on each market",
        {
            **METHOD,
            "role": (
                "VARCHAR",
                "listed (in epf.toml), member (of an ensemble), other, gone (from epf.toml) or retired (in no score)",
            ),
            "in_daily_run": ("BOOLEAN", "Listed, or a member of a listed ensemble"),
            "starts_early": ("BOOLEAN", "A member of a listed ensemble, which has it run on the months before its own"),
        },
        "verdicts/*/methods.parquet",
        ("market",),
    ),
    "observations": Table("Cleaned hourly series", _OBSERVATIONS, "hourly/*/hours.parquet", ("market",)),
    "quarter_hour_observations": Table(
        "Cleaned quarter-hour series", _OBSERVATIONS, "hourly/*/quarter_hours.parquet", ("market",)
    ),
    "cleared_prices": Table(
        "The target as it cleared, by the hour and by the quarter-hour. No repaired value is among them",
        {name: _OBSERVATIONS[name] for name in ("market", "delivery_day", "period_start", "value", "quality")}
        | MINUTES,
        is_view=True,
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
}
