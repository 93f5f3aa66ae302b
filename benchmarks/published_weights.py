"""Compare method=msst with Music-Source-Separation-Training's own classes and inference.

    python benchmarks/published_weights.py CONFIGS

CONFIGS is the configs folder of that project. Each is shrunk, and gets seeded weights. It needs
``pip install --no-deps msst`` and ml-collections, beartype, einops and rotary-embedding-torch.
"""

import sys
import tempfile
from pathlib import Path

import torch
import yaml
from common import table
from msst.utils.model_utils import demix
from msst.utils.settings import get_model_from_config

import torchsep
from torchsep.audio import read, samba, write

SMALL = {
    "mel_band_roformer": {"dim": 16, "depth": 1, "heads": 2, "dim_head": 8},
    "bs_roformer": {"dim": 16, "depth": 1, "heads": 2, "dim_head": 8},
    "scnet": {"dims": [4, 8, 16, 32], "num_dplayer": 2},
    "mdx23c": {"num_channels": 4, "growth": 4, "num_blocks_per_scale": 1, "bottleneck_factor": 32},
}


@torch.no_grad()
def difference(path: Path, kind: str, folder: Path) -> list[str]:
    config = yaml.full_load(path.read_text())
    config["model"] |= SMALL[kind]
    config["inference"] |= {
        "batch_size": 1,
        "num_overlap": min(4, config["inference"]["num_overlap"]),
    }
    config["audio"]["chunk_size"] = size = (
        64 * config["model"].get("stft_hop_length", 1024)
        if kind != "mdx23c"
        else 63 * config["audio"]["hop_length"]
    )
    config["inference"].pop("chunk_size", None)
    config["model"].pop("sage_attention", None)  # which its own classes no longer take
    (folder / "theirs.yaml").write_text(yaml.dump(config))
    model, config = get_model_from_config(kind, str(folder / "theirs.yaml"))
    torch.save({"model_state_dict": model.eval().state_dict(), "epoch": 3}, folder / "theirs.ckpt")
    sound = samba(["surdo", "agogo"], seconds=4.6 + size / 44100)[:, 0]
    write(folder / "song.wav", sound, 44100)
    level = float(sound.mean(0).std()) if config.inference.get("normalize") else 1
    theirs, found = demix(config, model, sound.numpy() / level, "cpu", kind), []
    keys = {"method.config": folder / "theirs.yaml", "checkpoint": folder / "theirs.ckpt"}
    for seconds in (60, 4):
        long = {"long.seconds": seconds, "long.piece": 4, "overwrite": True}
        outcome = torchsep.run(
            "separate", folder / "song.wav", folder / "out", method="msst", **keys | long
        )
        assert not outcome.failed, outcome.failed
        ours = torch.stack([read(folder / f"out/song/{name}.wav").waveform for name in theirs])
        wanted = level * torch.stack([torch.from_numpy(own) for own in theirs.values()])
        found.append(f"{20 * ((ours - wanted).norm() / wanted.norm()).log10():.0f}")
    return found


if __name__ == "__main__":
    rows = []
    for path in sorted(Path(sys.argv[1]).rglob("*.yaml")):
        kind = next((own for own in SMALL if own in path.name), None)
        if kind and not any(
            word in path.name
            for word in ("tran", "unofficial", "experimental", "stht", "masked", "pope")
        ):
            with tempfile.TemporaryDirectory() as folder:
                rows.append([path.name, *difference(path, kind, Path(folder))])
                print(rows[-1], file=sys.stderr)
    print(table(["Config", "Difference in dB", "Piece by piece"], rows))
