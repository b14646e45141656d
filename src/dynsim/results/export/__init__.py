"""Results in other forms: CSV, COMTRADE, JSON, pandas and xarray."""
