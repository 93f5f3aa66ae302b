"""Separation by the delays and the room that several microphones hear."""
