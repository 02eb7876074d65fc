"""Works on a grid: what can be built, and the grid with it as a feeder, a pandapower network or an OpenDSS script."""
