"""Device kinds, their control, fitting, and the menu of blocks that a fleet can deliver."""
