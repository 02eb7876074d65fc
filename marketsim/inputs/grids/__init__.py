"""Grids from pandapower, SimBench, OpenDSS and tables."""
