"""Tests, identification, warnings, the summary and forecasts, as functions of plain values."""
