"""Label tables and MIDI files."""

__all__: list[str] = []
