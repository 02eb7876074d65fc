"""A case, the input of one day's clearing."""
