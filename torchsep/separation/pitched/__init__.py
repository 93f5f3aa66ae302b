"""Separation of pitched players, by the notes that are heard or by a score."""

from torchsep import moved

__getattr__ = moved.forwarding(__name__)
