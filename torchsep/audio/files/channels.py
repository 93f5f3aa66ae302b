"""The order of surround channels. Inside torchsep it is WAV's."""

from collections.abc import Sequence

#: FFmpeg's names for the speakers, by their bit in a WAV's channel mask.
SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
#: For each count, where in Vorbis's order each of WAV's channels is. Opus shares it.
_VORBIS = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}


def from_vorbis(count: int) -> list[int] | slice:
    return _VORBIS.get(count, slice(None))


def to_vorbis(count: int) -> list[int] | slice:
    return sorted(range(count), key=_VORBIS[count].__getitem__) if count in _VORBIS else slice(None)


def from_named(names: Sequence[str]) -> list[int] | slice:
    """For channels with these speakers. Without a speaker for each, they stay as they are."""
    if not mask(names):
        return slice(None)
    return sorted(range(len(names)), key=lambda index: SPEAKERS.index(names[index]))


def mask(names: Sequence[str]) -> int:
    """WAV's channel mask for these speakers, or 0."""
    known = len(set(names) & set(SPEAKERS)) == len(names)
    return sum(1 << SPEAKERS.index(name) for name in names) if known else 0
