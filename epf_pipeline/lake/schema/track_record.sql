WITH issues AS NOT MATERIALIZED (
    SELECT issued.* FROM issued JOIN markets USING (market, target)
    WHERE market = $market AND method NOT IN (SELECT method FROM methods WHERE market = $market AND role = 'retired')
), last_issues AS (
    -- In older lakes, a row of issued_forecasts repeats the outlook before it, without the intervals.
    FROM (SELECT DISTINCT method, days_ahead, delivery_day, issued_at, recorded_in FROM issues WHERE minutes = 60)
    QUALIFY 1 = row_number() OVER (
        PARTITION BY method, days_ahead, delivery_day ORDER BY recorded_in = 'issued_forecasts', issued_at DESC
    )
), scored AS NOT MATERIALIZED (
    SELECT issues.*, value AS actual
    FROM issues
    JOIN last_issues USING (method, days_ahead, delivery_day, issued_at, recorded_in)
    JOIN (FROM cleared_prices WHERE market = $market AND quality = 'observed') USING (period_start, minutes)
), hours AS (
    SELECT market, method, days_ahead,
{hourly_scores}
    FROM scored WHERE minutes = 60 GROUP BY market, method, days_ahead
), quarter_hours AS (
    SELECT method, days_ahead, count(*) AS quarter_hours,
{hourly_scores}
    FROM scored WHERE minutes = 15 GROUP BY method, days_ahead
)
SELECT hours.*, quarter_hours, q.mae AS quarter_hour_mae, q.coverage_50 AS quarter_hour_coverage_50,
    q.coverage_80 AS quarter_hour_coverage_80, q.coverage_90 AS quarter_hour_coverage_90
FROM hours LEFT JOIN quarter_hours q USING (method, days_ahead) ORDER BY days_ahead, hours.mae
