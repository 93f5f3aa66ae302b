"""torchsep's reading and augmentation, for a training loop of one's own."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from hashlib import sha256
from pathlib import Path
from random import Random
from typing import Any

import torch
from platformdirs import user_cache_path
from torch import Tensor

from torchsep import config
from torchsep.errors import InputError, check_number
from torchsep.networks.stems import RATE
from torchsep.training.augment import rerecord
from torchsep.training.cache import fingerprint
from torchsep.training.classification.convolutional import Clip
from torchsep.training.classification.splits import balanced_folds, split_keys
from torchsep.training.examples import find_examples
from torchsep.training.excerpts import Excerpts, Pool, packed, prepared, read_at, stretch
from torchsep.training.separation.multitracks import (
    Augmentation,
    Remixes,
    seekable,
    song_examples,
    stem_names,
)
from torchsep.training.separation.remixer import Remixer
from torchsep.training.system import Batch, Data

_CACHE = user_cache_path("torchsep")


class SongData(Data):
    """Batches of mixtures ``(batch, 2, time)`` and stems ``(batch, stem, 2, time)``, at 44.1 kHz.

    Args:
        folder: Of songs, as ``torchsep train model=stems`` takes it.
        seconds: Of an excerpt.
        excerpts: In an epoch. Each call of `train_dataloader` draws new ones.
        validation: The share of the songs that is held out, and not varied.
        augmentation: Keys of `Augmentation` that differ from those of ``model=stems``.

    Attributes:
        stems: Their names, in sorted order.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        seconds: float = 2.5,
        excerpts: int = 1000,
        batch_size: int = 4,
        validation: float = 0.1,
        augmentation: Mapping[str, float] | None = None,
        workers: int = 0,
        seed: int = 0,
    ) -> None:
        examples = song_examples([Path(folder)], _CACHE)
        self.stems, length = stem_names(examples), round(seconds * RATE)
        copies = (
            _CACHE
            / "decoded"
            / fingerprint(
                [(str(f.resolve()), f.stat().st_mtime) for e in examples for f in e.files]
            )
        )
        songs = [("", own) for own in prepared(partial(seekable, copies), examples)]
        if any(len(held) > 1 for _, own in songs for held in own.files):
            raise InputError(f"{folder}: a file holds several stems; here each needs its own")
        Random(seed).shuffle(songs)
        held = round(check_number("validation", validation, 0, 0.5) * len(songs))
        how = config.settled("train", {"model": "stems"}, ())["model"]["augmentation"]
        remixes = partial(Remixes, stems=self.stems, odds={}, length=length, seed=seed)
        varied = remixes(
            songs[held:],
            augmentation=Augmentation(**{**how, **(augmentation or {})}),
            count=excerpts,
        )
        plain = remixes(
            songs[:held], augmentation=Augmentation(**dict.fromkeys(how, 0)), count=16 * held
        )
        super().__init__(varied, plain, batch_size, workers)
        self.collate = (
            partial(_mixed, Remixer(length).waveforms),
            partial(_mixed, partial(_cut, length)),
        )


class ClipData(Data):
    """Batches of mono excerpts ``(batch, 1, time)`` and the indices of their `classes`.

    Training excerpts are heard at another speed and in another room.

    Args:
        folder: With a folder for each class, or a table, as ``torchsep train`` takes it.
        validation: The share that is held out. A recording or a pitch is never on both sides.
        seconds, excerpts: See `SongData`.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        sample_rate: int = 16000,
        seconds: float = 1.0,
        excerpts: int = 1000,
        batch_size: int = 32,
        validation: float = 0.2,
        workers: int = 0,
        seed: int = 0,
    ) -> None:
        examples = find_examples([Path(folder)], _CACHE)
        labels = [own.label for own in examples]
        self.classes, samples = sorted(set(labels)), prepared(partial(_read, sample_rate), examples)
        keys = split_keys(examples, [sha256(own).hexdigest() for own in samples], "auto")[1]
        share = check_number("validation", validation, 0, 0.5)
        held = set(balanced_folds(labels, keys, round(1 / share), seed)[-1] if share else ())
        clips = [
            (name, Clip(x, self.classes.index(name)))
            for name, x in zip(labels, samples, strict=True)
        ]

        def drawn(aside: bool, count: int) -> Excerpts[Clip]:
            pool = Pool([own for index, own in enumerate(clips) if (index in held) == aside])
            draw = partial(_excerpt, round(seconds * sample_rate), 0 if aside else sample_rate)
            return Excerpts(draw, pool, count, seed)

        super().__init__(drawn(False, excerpts), drawn(True, 4 * len(held)), batch_size, workers)


def _mixed(play: Callable[[Batch], Tensor], batch: Batch) -> Batch:
    stems = play(batch)
    return [stems.sum(1), stems]


def _cut(length: int, batch: Batch) -> Tensor:
    return batch[0][..., :length]


def _read(rate: int, example: Any) -> Any:
    return packed(read_at(example.path, rate)[0])


def _excerpt(length: int, rate: int, rng: Random, pick: Callable[[], Clip]) -> list[Tensor]:
    """Recorded anew at `rate`, unless that is 0."""
    clip = pick()
    samples = stretch(rng, clip.samples, length, 0)[0][None]
    return [rerecord(samples, rate, rng) if rate else samples, torch.tensor(clip.label)]
