"""The feeder, its conversion from and to pandapower, and the AC check."""
