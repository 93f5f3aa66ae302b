"""Separation by trained networks."""
