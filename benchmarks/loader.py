"""The remixes per second that the loader of ``model=stems`` delivers, with no network behind it.

python benchmarks/loader.py SONGS [workers]
"""

import sys
import tempfile
import time
from pathlib import Path

from torch.utils.data import DataLoader

from torchsep import config
from torchsep.networks.stems import RATE
from torchsep.training.separation.multitracks import Augmentation, Remixes, seekable

if __name__ == "__main__":
    recipe = config.instantiate(
        config.resolved(config.compose("train", {"model": "stems"}))["model"]
    )
    with tempfile.TemporaryDirectory() as folder:
        songs = [seekable(Path(folder), e) for e in recipe.find([Path(sys.argv[1])], Path(folder))]
        remixes = Remixes(
            songs,
            sorted({stem for song in songs for held in song.files for stem in held}),
            odds={sys.argv[1]: 1},
            length=round(recipe.seconds * RATE),
            augmentation=Augmentation(**recipe.augmentation),
            count=1000,
            seed=0,
        )
        workers, start = int([*sys.argv[2:], 0][0]), time.perf_counter()
        for _ in DataLoader(remixes, recipe.batch_size, collate_fn=list, num_workers=workers):
            pass
        rate = len(remixes) / (time.perf_counter() - start)
        print(f"{rate:.0f} remixes of {recipe.seconds} s a second")
