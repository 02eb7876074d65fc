"""Offers, cases, outcomes and settlement: frozen data, no solver."""
