"""What a result works out only when it is asked: errors after the start, and forecasts."""
