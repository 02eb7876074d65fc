"""Sensitivity studies."""
