"""Follow a curve through a recording that is too long to hold."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchsep.audio.files.streams import Recording
from torchsep.audio.waveforms import headroom
from torchsep.dsp.pieces import Piece
from torchsep.parallel import parallel_map


def in_pieces(
    listen: Callable[[Tensor, int], Any],
    recording: Recording,
    seconds: float,
    device: torch.device,
    progress: Callable[[float], None],
    at_once: int,
    margin: float = 2.0,
) -> Any:
    """What `listen` gives for the whole, from pieces of `seconds` with a `margin` on both sides.

    Its result is a dataclass with a `hop`, whose tensors all have their frames last, or a dict of
    such.
    """
    rate = recording.layout.sample_rate
    size, margin = round(seconds * rate), round(margin * rate)
    kept: dict[str, dict[str, list[Tensor]]] = defaultdict(lambda: defaultdict(list))

    def hear(piece: Piece) -> tuple[Piece, Any]:
        return piece, listen((piece.samples * headroom(piece.samples))[0].to(device), rate)

    for piece, found in parallel_map(
        hear, recording.pieces(size + 2 * margin, 2 * margin), at_once
    ):
        progress(piece.end / recording.layout.length)
        named = found if isinstance(found, dict) else {"": found}
        for key, own in named.items():
            core = piece.core(2 * margin, rate * own.hop)
            for name, curve in curves(own).items():
                kept[key][name].append(curve[..., core].cpu())
    whole = {
        key: replace(own, **{name: torch.cat(cuts, -1) for name, cuts in kept[key].items()})
        for key, own in named.items()
    }
    return whole.get("", whole)


def curves(found: object) -> dict[str, Any]:
    """The tensors of a result, by name."""
    return {name: value for name, value in vars(found).items() if isinstance(value, Tensor)}
