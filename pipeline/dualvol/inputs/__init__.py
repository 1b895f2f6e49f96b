"""Assets, prices and quotes as people keep them: in spreadsheets, pandas and xarray."""
