"""The clearing stated in Pyomo: one step, the whole day, and a file for each network model."""
