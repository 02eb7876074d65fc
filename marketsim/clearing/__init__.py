"""The clearing of one day. `clear.py` is the way in."""
