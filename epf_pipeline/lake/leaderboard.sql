-- One market's leaderboard. The shared days are those on which the most methods have a score: when the methods
-- overlap, the days that all of them have. Of several such sets of methods, the one with more days counts.
WITH scored AS (
    SELECT * FROM daily_metrics WHERE market = $market
), entrants AS (
    SELECT delivery_day, list(method ORDER BY method) AS methods FROM scored GROUP BY delivery_day
), field AS (
    SELECT methods FROM entrants GROUP BY methods
    ORDER BY len(methods) DESC, count(*) DESC, max(delivery_day) DESC LIMIT 1
), totals AS (
    SELECT
        method,
        count(*) AS days,
        min(delivery_day) AS first_day,
        max(delivery_day) AS last_day,
        weighted_avg(mae, hours) AS mae,
        sqrt(weighted_avg(rmse * rmse, hours)) AS rmse,
        weighted_avg(bias, hours) AS bias,
        weighted_avg(smape, hours) AS smape,
        sum(mae * hours) FILTER (reference_mae IS NOT NULL) / nullif(sum(reference_mae * hours), 0) AS rmae,
        weighted_avg(pinball, hours) AS pinball,
        weighted_avg(coverage_50, hours) AS coverage_50,
        weighted_avg(coverage_80, hours) AS coverage_80,
        weighted_avg(coverage_90, hours) AS coverage_90,
        sum(battery_profit) AS battery_profit,
        sum(perfect_profit) AS perfect_profit,
        sum(battery_profit) / nullif(sum(perfect_profit), 0) AS battery_share
    FROM scored JOIN entrants USING (delivery_day) JOIN field USING (methods)
    GROUP BY method
)
SELECT
    market,
    method,
    CASE WHEN mae IS NOT NULL THEN rank() OVER (ORDER BY mae NULLS LAST) END AS rank,
    coalesce(days, 0) AS days,
    totals.* EXCLUDE (method, days)
FROM (SELECT DISTINCT market, method FROM scored) LEFT JOIN totals USING (method)
ORDER BY rank NULLS LAST, method
