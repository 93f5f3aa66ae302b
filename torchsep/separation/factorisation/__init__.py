"""Separation by non-negative factorisation, and the grouping of its components."""
