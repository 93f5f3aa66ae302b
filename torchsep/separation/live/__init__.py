"""Separate block by block, as the sound comes in."""
