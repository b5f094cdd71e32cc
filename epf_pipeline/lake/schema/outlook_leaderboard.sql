WITH hours AS (
    SELECT * FROM outlook
    WHERE market = $market AND actual IS NOT NULL
        AND method NOT IN (SELECT method FROM methods WHERE market = $market AND role = 'retired')
), scored AS (
    SELECT DISTINCT market, days_ahead, method, delivery_day FROM hours
),
{shared_days}
, totals AS (
    SELECT days_ahead, method,
{hourly_scores}
    FROM hours JOIN shared USING (days_ahead, method, delivery_day) GROUP BY days_ahead, method
)
SELECT
    market,
    method,
    days_ahead,
    CASE WHEN mae IS NOT NULL THEN rank() OVER (PARTITION BY days_ahead ORDER BY mae NULLS LAST) END AS rank,
    coalesce(days, 0) AS days,
    totals.* EXCLUDE (days_ahead, method, days)
FROM (SELECT DISTINCT market, days_ahead, method FROM scored) LEFT JOIN totals USING (days_ahead, method)
ORDER BY days_ahead, rank NULLS LAST, method
