SELECT issued.*, issued.target <> markets.target AS stale, observed.value AS actual
FROM issued
LEFT JOIN markets USING (market)
LEFT JOIN (
    SELECT observations.* FROM observations JOIN markets USING (market) WHERE series = target AND quality = 'observed'
) observed
    ON observed.market = issued.market AND series = issued.target AND observed.period_start = issued.period_start
WHERE minutes = 60 AND days_ahead = 1 AND NOT provisional AND recorded_in <> 'issued_outlook'
