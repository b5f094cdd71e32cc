WITH scored AS (
    SELECT *, 1 AS days_ahead FROM daily_metrics WHERE market = $market
),
{shared_days}
, totals AS (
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
        sum(battery_profit) / nullif(sum(perfect_profit), 0) AS battery_share,
        sum(quarter_hours) AS quarter_hours,
        weighted_avg(quarter_hour_mae, quarter_hours) AS quarter_hour_mae,
        weighted_avg(quarter_hour_pinball, quarter_hours) AS quarter_hour_pinball,
        weighted_avg(quarter_hour_coverage_50, quarter_hours) AS quarter_hour_coverage_50,
        weighted_avg(quarter_hour_coverage_80, quarter_hours) AS quarter_hour_coverage_80,
        weighted_avg(quarter_hour_coverage_90, quarter_hours) AS quarter_hour_coverage_90,
        sum(quarter_hour_battery_profit) AS quarter_hour_battery_profit,
        sum(quarter_hour_perfect_profit) AS quarter_hour_perfect_profit,
        sum(quarter_hour_battery_profit) / nullif(sum(quarter_hour_perfect_profit), 0) AS quarter_hour_battery_share
    FROM scored JOIN shared USING (days_ahead, method, delivery_day)
    GROUP BY method
)
SELECT
    market,
    method,
    CASE WHEN mae IS NOT NULL THEN rank() OVER (ORDER BY mae NULLS LAST) END AS rank,
    coalesce(days, 0) AS days,
    totals.* EXCLUDE (method, days),
    own_days,
    own_mae
FROM (SELECT market, method, count(*) AS own_days, weighted_avg(mae, hours) AS own_mae FROM scored GROUP BY ALL)
LEFT JOIN totals USING (method)
ORDER BY rank NULLS LAST, method
