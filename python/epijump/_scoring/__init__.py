"""Scores forecasts against what then happened."""
