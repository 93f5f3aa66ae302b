"""Separation of pitched players, by the notes that are heard or by a score."""
