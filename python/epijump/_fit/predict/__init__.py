"""Hidden states, paths and forecasts, given the data."""
