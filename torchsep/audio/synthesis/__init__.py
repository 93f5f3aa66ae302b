"""Synthesised music, for the demo and for examples that need no recordings."""
