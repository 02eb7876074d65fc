"""The Mesa agents, and the model that plays their market day after day."""
