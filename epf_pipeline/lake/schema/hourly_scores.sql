-- The scores of a group of hours that have `forecast`, `actual` and the ends of the intervals.
count(DISTINCT delivery_day) AS days,
min(delivery_day) AS first_day,
max(delivery_day) AS last_day,
avg(abs(forecast - actual)) AS mae,
sqrt(avg((forecast - actual) ^ 2)) AS rmse,
avg(forecast - actual) AS bias,
avg((actual BETWEEN q25 AND q75)::INTEGER) AS coverage_50,
avg((actual BETWEEN q10 AND q90)::INTEGER) AS coverage_80,
avg((actual BETWEEN q05 AND q95)::INTEGER) AS coverage_90
