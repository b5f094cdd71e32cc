-- The one place that says which forecast of a day is the best. First come the listed methods' that are not stale,
-- and among those the freshest. The evening's never outranks the morning's; that of another method than the default
-- also comes after the default's of the morning before.
WITH days AS (
    SELECT market, method, delivery_day, days_ahead, delivery_day - days_ahead + 1 AS made_for,
        coalesce(bool_or(stale), false) AS stale
    FROM outlook GROUP BY market, method, delivery_day, days_ahead
), made AS (
    SELECT market, method, delivery_day AS made_for, status, provisional, note,
        status = 'fallback' AND (failed OR NOT provisional) AS fell_back
    FROM retrains WHERE is_current
)
SELECT days.*, status, provisional, note, fell_back,
    CASE WHEN role IS DISTINCT FROM 'retired' THEN row_number() OVER (
        PARTITION BY market, delivery_day
        ORDER BY
            role IS NOT DISTINCT FROM 'retired',
            stale OR (role IS DISTINCT FROM 'listed' AND method <> default_method),
            days_ahead + CASE WHEN NOT provisional THEN 0 WHEN method = default_method THEN 0.5 ELSE 1.5 END,
            method <> default_method, stale, rank NULLS LAST, method
    ) END::INTEGER AS preference
FROM days
JOIN made USING (market, method, made_for)
JOIN markets USING (market)
LEFT JOIN methods USING (market, method)
LEFT JOIN (SELECT market, method, rank FROM leaderboard) USING (market, method)
