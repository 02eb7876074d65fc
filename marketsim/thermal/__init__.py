"""Devices, fleets of them, and fitting a model to measurements."""
