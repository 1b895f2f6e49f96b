"""Assets and correlations as people keep them: in spreadsheets, pandas and xarray."""
