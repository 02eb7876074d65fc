"""OpenDSS master files: `script.py` makes one safe to run, and `circuit.py` reads the grid from it."""
