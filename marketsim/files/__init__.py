"""Reading and writing cases, scenarios, time series and results."""
