"""The forecasts of several methods for the same hours, for `epf compare`."""

from datetime import date

import pandas as pd

from epf_pipeline.queries.market import MarketQueries


def shared_hours(queries: MarketQueries, methods: list[str], start: date | None, end: date | None) -> pd.DataFrame:
    """The hours that all have forecast, for each number of days ahead. Where one is stale, none has an actual value."""
    return queries.frame(
        """
        SELECT days_ahead, method, delivery_day, period_start, forecast, q05, q10, q25, q75, q90, q95,
            CASE WHEN NOT bool_or(stale) OVER same_hour THEN actual END AS actual
        FROM outlook
        WHERE market = $market AND method IN $methods AND delivery_day BETWEEN $start AND $end
        WINDOW same_hour AS (PARTITION BY days_ahead, period_start)
        QUALIFY count(*) OVER same_hour = len($methods)
        ORDER BY days_ahead, period_start
        """,
        methods=sorted(set(methods)),
        start=start or date.min,
        end=end or date.max,
    )


def with_percentiles(queries: MarketQueries, method: str, hours: pd.DataFrame) -> pd.DataFrame:
    """A method's forecasts for the next day, by period start, with `q01` to `q99` where it has them."""
    rows = queries.frame(
        """
        SELECT period_start, round(100 * level)::INTEGER AS percent, forecast FROM quantiles
        WHERE market = $market AND method = $method AND period_start BETWEEN $first AND $last
        """,
        method=method,
        first=hours.index[0],
        last=hours.index[-1],
    )
    percentiles = rows.pivot(index="period_start", columns="percent", values="forecast")
    return hours[["forecast"]].join(percentiles.rename(columns="q{:02}".format))
