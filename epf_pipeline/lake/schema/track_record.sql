-- Lakes of format 1 hold their issues in issued_forecasts alone, without intervals.
WITH issues AS (
    SELECT issued_outlook.* FROM issued_outlook JOIN markets USING (market, target) WHERE market = $market
    UNION ALL BY NAME
    SELECT market, method, 1 AS days_ahead, delivery_day, period_start, forecast, issued_at
    FROM issued_forecasts WHERE market = $market AND stale IS NOT TRUE
), last_issues AS (
    SELECT * FROM issues
    QUALIFY 1 = row_number() OVER (PARTITION BY method, days_ahead, period_start ORDER BY issued_at DESC, q05 NULLS LAST)
), actuals AS (
    SELECT period_start, value AS actual FROM observations JOIN markets USING (market)
    WHERE market = $market AND series = target AND quality = 'observed'
)
SELECT market, method, days_ahead,
{hourly_scores}
FROM last_issues JOIN actuals USING (period_start)
WHERE method NOT IN (SELECT method FROM methods WHERE market = $market AND role = 'retired')
GROUP BY market, method, days_ahead ORDER BY days_ahead, mae
