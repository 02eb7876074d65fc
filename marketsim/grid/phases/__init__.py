"""Grids whose phases are told apart: their admittances, their power flow, and the tools that judge it."""
