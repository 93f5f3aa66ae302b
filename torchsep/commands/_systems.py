"""Pair the true sources of each track with what each system made of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from torch import Tensor

from torchsep.audio.files.multiplexed import on_disk
from torchsep.audio.files.reading import Layout, with_track
from torchsep.audio.files.sources import true_sources
from torchsep.audio.files.tracks import absolute, find_tracks, folder_track, read_like, stem_file
from torchsep.batch.plan import Item
from torchsep.batch.results import is_result
from torchsep.batch.sweep import job_folders
from torchsep.errors import InputError, SettingError
from torchsep.filenames import distinct, file_name
from torchsep.metrics.matching import pooled, summed
from torchsep.metrics.offsets import advanced, find_offsets


def find_systems(command: str, paths: Sequence[Path], out: Path) -> dict[str, list[Item]]:
    """The tracks below the first path, for each of the others by its name.

    A sweep's folder stands for its jobs. Names that clash are lengthened by the folders above.
    """
    if len(paths) < 2:
        raise SettingError(f"{command} takes the references, then one or more folders of estimates")
    references, *given = paths
    for path in paths:
        if not (path.is_dir() or (path is references and stem_file(path))):
            problem = "is a file" if path.exists() else "does not exist"
            raise SettingError(f"{path} {problem}; give the folder that holds a track's stems")
    folders = [*{absolute(f): f for own in given for f in job_folders(own) or [own]}.values()]
    parts, depths = [absolute(folder).parts[1:] for folder in folders], [1] * len(folders)
    for _ in range(max(map(len, parts))):
        counts = Counter(own[-depth:] for own, depth in zip(parts, depths, strict=True))
        depths = [d + (counts[own[-d:]] > 1) for own, d in zip(parts, depths, strict=True)]
    names = distinct(["/".join(own[-depth:]) for own, depth in zip(parts, depths, strict=True)])

    found: dict[str, list[Item]] = {name: [] for name in names}
    for track in find_tracks(references, skip=out):
        place, name = track.path.relative_to(references), track.name(references)
        # Stems that torchsep wrote into the tree are no references, unless they are asked for.
        if place.parts and any(is_result(references / p) for p in (place, *place.parents)):
            continue
        first = on_disk(next(iter(track.files.values())))
        for system, folder in zip(names, folders, strict=True):
            there = (folder / candidate for candidate in (name, place, name.name))
            stems = next(filter(None, (folder_track(f).files for f in there if f.is_dir())), {})
            origin = folder / name if len(folders) > 1 else None
            found[system].append(Item(first, name, track.files, stems, origin=origin))
    if not found[names[0]]:
        raise InputError(
            f"{references}: no tracks; give the references first, as folders with one audio file "
            "per source, and then the estimates"
        )
    return found


def system_folders(names: Sequence[str]) -> dict[str, str]:
    """Where the results of each go."""
    return dict(zip(names, distinct([file_name(name, "system") for name in names]), strict=True))


@dataclass(frozen=True)
class Pairing:
    """An item with only its true sources, of which `longest` has this `layout`."""

    item: Item
    longest: Path
    layout: Layout

    @classmethod
    def of(cls, item: Item, audio_track: int | None = None) -> "Pairing":
        if not item.estimates:
            track = item.origin or next(iter(item.references.values())).parent
            raise InputError(f"{track}: no estimates; put them in a folder {track.name}")
        mixture = (stem_file(item.path) or folder_track(item.path.parent)).mixture
        sources = true_sources(item.references, mixture)
        sources.check(longest := sources.longest)
        estimates = {name: with_track(path, audio_track) for name, path in item.estimates.items()}
        item = replace(item, references=sources.files, estimates=estimates)
        return cls(item, longest, sources.layouts[longest])

    def signals(self, *, align: bool = False) -> "Signals":
        item, length = self.item, self.layout.length
        reach = max(4096, self.layout.sample_rate // 4)
        groups = pooled(list(item.estimates), list(item.references))
        true = summed(read_like(item.references.values(), self.layout, self.longest), groups)
        files = item.estimates.values()
        stems = read_like(files, self.layout, self.longest, length=True, spare=reach * align)
        offsets = find_offsets(stems[..., :length], true, reach)
        stems = advanced(stems, offsets)[..., :length] if align else stems
        return Signals(true, list(groups), stems, dict(zip(item.estimates, offsets, strict=True)))


@dataclass(frozen=True)
class Signals:
    """The `true` signals of the `sources`, the `stems`, and how many samples late each came."""

    true: Tensor
    sources: list[str]
    stems: Tensor
    offsets: dict[str, int]
