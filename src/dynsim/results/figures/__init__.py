"""Figures of results: time series and feeder maps."""
