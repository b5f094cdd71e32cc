FROM issued WHERE minutes = 60 AND recorded_in <> 'issued_forecasts'
