"""Find the label file that belongs to a recording."""

from pathlib import Path

_TABLES = (".txt", ".csv", ".tsv", ".lab")


def label_file(folder: Path, name: str, tag: str) -> Path | None:
    """``<name>.<tag>.*`` in `folder`, or else ``<name>.*``. A track's mixture may have ``<tag>.*``.

    Notes may also be a MIDI file, and beats a ``.beats`` file.
    """
    suffixes = *_TABLES, *{"notes": (".mid", ".midi"), "beats": (".beats", ".gt")}.get(tag, ())
    for stem in (f"{name}.{tag}", name, *[tag] * (name.lower() == "mixture")):
        for suffix in (*suffixes, *map(str.upper, suffixes), *map(str.title, suffixes)):
            if (path := folder / f"{stem}{suffix}").is_file():
                return path
    return None
