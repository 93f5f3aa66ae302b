"""Find songs whose stems are known."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from torchsep.audio.files.sources import true_sources
from torchsep.audio.files.tracks import Track, find_tracks, stem_file
from torchsep.errors import SettingError, TorchsepWarning
from torchsep.training.excerpts import prepared


def find_songs(root: Path, out: Path) -> list[Sequence[Path]]:
    """The stems of each song in `root`, without any sums or copies of them."""
    if not (root.is_dir() or stem_file(root)):
        raise SettingError(f"{root}: no such folder; give one with a folder per song")
    tracks = [*find_tracks(root, skip=out)]
    songs = prepared(_stems, tracks)
    each = zip(tracks, songs, strict=True)
    if left := [path for track, own in each for path in track.files.values() if path not in own]:
        message = f"left out {len(left)} sum(s) or copies of other stems, such as {left[0]}"
        warnings.warn(message, TorchsepWarning, stacklevel=1)
    return songs


def _stems(track: Track) -> Sequence[Path]:
    plain = len(track.files) == 1 or track.path.is_file()
    return [*(track.files if plain else true_sources(track.files, track.mixture).files).values()]
