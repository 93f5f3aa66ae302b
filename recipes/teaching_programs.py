"""Short real recordings from programs that teach children, for the `instruments` model.

It needs Debian's gcompris-qt-data, qabcs-data and lmms-common. The classes are model-labelled, from
the files' names.
"""

import struct
from collections.abc import Container, Iterator
from pathlib import Path

from recipes.libraries import Row

_GCOMPRIS = Path("/usr/share/gcompris-qt/rcc/instruments.rcc")
_QABCS = Path("/usr/share/qabcs/abcs/all/noises")
_LMMS = Path("/usr/share/lmms/samples/instruments")
#: Files that are not named as their class. Saxophones and horns do not say which kind they are.
_ALIASES = {
    "bongo": "hand_drum",
    "drums": "drum_kit",
    "grand_piano": "piano",
    "guitar": "acoustic_guitar",
    "maracas": "shaker",
    "snare_drum": "snare",
    "squeezebox": "accordion",
    **dict.fromkeys(["flute_traversiere", "western_concert_flute", "flute01"], "flute"),
    **dict.fromkeys(["violin_double_stop01", "violin_fingered01"], "violin"),
    **{f"{name}01": name for name in ("cello", "trumpet")},
}
_NOISES = {
    "animal": """
        bear calf cat chimpanzee cow crane crow deer dog dolphin duck eagle-owl elephant foal frog
        goose heron horse hyena lion lynx moose moth owl pheasant pig quail rooster sheep sparrow
        tiger whale wolf yak zebra
    """,
    "effects": """
        airplane bicycle camera_lens excavator fire helicopter newspaper quadrocopter robot rocket
        security_camera seesaw skateboard tractor train wagon walkie-talkie zipline zipper
    """,
}


def instruments(classes: Container[str], unpacked: Path) -> Iterator[Row]:
    """A player of most `classes` from each program. GCompris's go into the folder `unpacked`."""
    unpacked.mkdir(parents=True, exist_ok=True)
    for name, content in _resources(_GCOMPRIS.read_bytes()):
        if name.endswith(".ogg"):
            (unpacked / name).write_bytes(content)
    for collection, folder in (("gcompris", unpacked), ("qabcs", _QABCS), ("lmms", _LMMS)):
        for path in sorted(folder.resolve(strict=True).glob("*.ogg")):
            if (label := _ALIASES.get(path.stem, path.stem)) in classes:
                yield path, label, collection


def noises() -> Iterator[Row]:
    """Animals and machines. They join Scratch's of the same kind."""
    for kind, names in _NOISES.items():
        yield from ((_QABCS / f"{name}.ogg", "unknown", kind) for name in names.split())


def _resources(archive: bytes, node: int = 0) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file in a Qt resource archive, as they are stored."""
    version, tree, data, names = struct.unpack_from(">4I", archive, 4)
    place = tree + node * (22 if version > 1 else 14)
    name, flags, count, first = struct.unpack_from(">IHII", archive, place)
    if flags & 2:  # a folder
        for child in range(first, first + count):
            yield from _resources(archive, child)
        return
    (letters,) = struct.unpack_from(">H", archive, names + name)
    (size,) = struct.unpack_from(">I", archive, data + first)
    title = archive[names + name + 6 :][: 2 * letters].decode("utf-16be")
    yield title, archive[data + first + 4 :][:size]
