SELECT periods.* FROM (
    SELECT *, 60 AS minutes FROM observations UNION ALL SELECT *, 15 FROM quarter_hour_observations
) periods JOIN markets USING (market)
WHERE series = target AND quality IN ('observed', 'clock_change')
