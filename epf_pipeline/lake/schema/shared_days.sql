-- From `scored` (days_ahead, method, delivery_day) to `shared`: the methods to rank and the days to rank them on.
-- As many methods as possible are ranked, as long as they share half of the longest record, or a year. So a short
-- trial leaves the others' ranking alone. Members start months before their ensemble, and set no standard.
-- One that is also listed in its own right counts without that head start, which is at most seven months.
entrants AS (
    SELECT days_ahead, delivery_day, list(method ORDER BY method) AS methods FROM scored GROUP BY ALL
), fields AS (
    SELECT days_ahead, methods, count(*) AS days, max(delivery_day) AS last_day FROM entrants GROUP BY ALL
), enough AS (
    SELECT days_ahead, least(365, coalesce(
        max(greatest(days - if(starts_early, 213, 0), 1)) FILTER (role IS DISTINCT FROM 'member'), max(days)
    ) / 2) AS needed
    FROM (SELECT days_ahead, method, count(*) AS days FROM scored GROUP BY ALL)
    LEFT JOIN (FROM methods WHERE market = $market) USING (method)
    GROUP BY days_ahead
), candidates AS (
    SELECT days_ahead, own.methods, sum(wider.days) AS days, max(wider.last_day) AS last_day
    FROM fields own JOIN fields wider USING (days_ahead)
    WHERE list_has_all(wider.methods, own.methods) GROUP BY ALL
), field AS (
    SELECT days_ahead, methods FROM candidates JOIN enough USING (days_ahead)
    QUALIFY 1 = row_number() OVER (
        PARTITION BY days_ahead ORDER BY least(days, needed) DESC, len(methods) DESC, days DESC, last_day DESC, methods
    )
), shared AS (
    SELECT days_ahead, delivery_day, unnest(field.methods) AS method
    FROM entrants JOIN field USING (days_ahead) WHERE list_has_all(entrants.methods, field.methods)
)
