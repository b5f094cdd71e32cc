WITH chosen AS (
    SELECT market, method, delivery_day, days_ahead, fell_back OR method <> default_method AS fallback,
        nullif(concat_ws('; ',
            if(stale, 'stale: the settings or the data have changed since it was made', NULL),
            if(fell_back, 'fallback on ' || made_for || ': ' || note, NULL),
            if(method <> default_method, 'fallback: ' || method || ' stands in for ' || default_method, NULL)
        ), '') AS note
    FROM outlook_choices JOIN markets USING (market) WHERE preference = 1
), candidates AS (
    SELECT *, true AS known, false AS stale, false AS fallback, false AS provisional FROM cleared_prices
    UNION ALL BY NAME
    SELECT * EXCLUDE (forecast), forecast AS value, false AS known
    FROM (SELECT *, 60 AS minutes FROM outlook UNION ALL BY NAME SELECT *, 15 AS minutes FROM quarter_hour_outlook)
    JOIN chosen USING (market, method, delivery_day, days_ahead)
), best AS (
    -- A day comes in the shortest periods in which it has cleared, or else in which it is forecast.
    FROM candidates
    QUALIFY minutes = first(minutes) OVER (PARTITION BY market, delivery_day ORDER BY known DESC, minutes)
        AND 1 = row_number() OVER (PARTITION BY market, delivery_day, minutes, period_start ORDER BY known DESC)
), steps AS (
    SELECT *, row_number() OVER days % 4 AS quarter, value = lag(value) OVER days AS repeats
    FROM best WINDOW days AS (PARTITION BY market, delivery_day ORDER BY period_start)
), lengths AS (
    -- A half-hour is stored as two equal quarter-hours.
    SELECT *, if(
        minutes = 15 AND bool_and(repeats OR quarter IN (1, 3)) OVER days
            AND bool_or(quarter = 3 AND NOT repeats) OVER days,
        30, minutes
    ) AS length
    FROM steps WINDOW days AS (PARTITION BY market, delivery_day)
)
SELECT *, make_timestamptz(epoch_us(period_start) + length * 60000000::BIGINT) AS period_end FROM lengths
WHERE length <> 30 OR quarter IN (1, 3)
