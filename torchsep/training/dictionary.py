"""Learn a dictionary of templates from solo recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from torchsep.audio.reading import Audio
from torchsep.dsp.resample import resample
from torchsep.factor.nmf import NMF
from torchsep.networks.dictionary import Dictionary

#: Frames kept of each instrument, about 90 s. More would only cost time.
_FRAMES = 8192


@dataclass(frozen=True)
class DictionaryRecipe:
    """Factorise all solos of each instrument together, and keep the templates."""

    rank: int
    beta: float
    iterations: int
    framing: dict[str, Any]
    seed: int

    def fit(self, solos: dict[str, Sequence[Audio]], device: torch.device) -> Dictionary:
        model = NMF(self.rank, self.beta, self.iterations, seed=self.seed)
        rate = mode(audio.sample_rate for takes in solos.values() for audio in takes)
        dictionary = Dictionary(
            instruments=list(solos),
            sample_rate=rate,
            framing=self.framing,
            rank=self.rank,
            beta=self.beta,
        )
        frames = [_frames(takes, dictionary) for takes in solos.values()]
        mask = pad_sequence([torch.ones(len(own), 1) for own in frames], True).mT
        W = model(pad_sequence(frames, True).mT.to(device), mask=mask.to(device)).W.cpu()
        with torch.no_grad():
            dictionary.log_templates.copy_(
                (W / W.amax(-2, keepdim=True).clamp_min(1e-20) + 1e-7).log()
            )
        return dictionary


def _frames(takes: Sequence[Audio], dictionary: Dictionary) -> Tensor:
    """``(frame, freq)``: evenly spaced frames of the takes, each take at the same level."""
    stft, frames = dictionary.framing(dictionary.sample_rate), []
    for take in takes:
        waveform = resample(take.waveform, take.sample_rate, dictionary.sample_rate)
        magnitude = stft.magnitude(waveform).mean(0).T
        frames.append(magnitude[:: 1 + len(magnitude) * len(takes) // _FRAMES] / magnitude.mean())
    return torch.cat(frames)
