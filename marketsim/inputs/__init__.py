"""From text, tables, time series, grids and YAML to cases and scenarios."""
