"""The tables of a run, and reading them back."""
