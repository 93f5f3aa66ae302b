"""Masks for players whose notes are known: a fit of the partials, refined by a network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsep.analysis.alignment import Alignment
from torchsep.dsp.masks import wiener_masks
from torchsep.dsp.segments import trimmed, within
from torchsep.dsp.stft import magnitude, stft
from torchsep.labels.notes import Notes
from torchsep.labels.parts import Part
from torchsep.networks.mask_refinement import BINS, Cues, MaskRefinementNetwork, Pooling, low_bins
from torchsep.separation.masking import Spectrum
from torchsep.separation.pitched.harmonic_model import part_spectra

_DOUBT = 0.25  # a note goes to each player who has more than this chance of playing it


@dataclass(frozen=True)
class Draft:
    """The fit's `masks` ``(batch, player, frame, bin)``, and what the network sees.

    Each item has its own number of `players` and of `frames`.
    """

    masks: Tensor
    cues: Cues
    players: Sequence[int]
    frames: Sequence[int] | None

    @classmethod
    def of(cls, waveform: Tensor, spectrum: Spectrum, alignments: Sequence[Alignment]) -> "Draft":
        """`spectrum` is that of `waveform` ``(batch, channel, time)``, by the network's window."""
        long, size, hop = low_bins(spectrum.mono), spectrum.stft.n_fft, spectrum.stft.hop
        mean = long.detach().sum((1, 2)) / long.new_tensor(spectrum.counts) / BINS
        scale = 1 / (mean[:, None, None] + 1e-18)
        models = part_spectra(spectrum, alignments, iterations=4, bins=BINS)
        padded = torch.nn.functional.pad(waveform, (0, size // 2))
        short = stft(padded, torch.hann_window(size // 4).to(waveform), hop)[..., : BINS // 4, :]
        short = low_bins(trimmed(magnitude(short).mean(1), spectrum.frames), BINS // 4)
        masks = wiener_masks(models, power=1.6, dim=1)
        starts = _starts(alignments, hop / spectrum.sample_rate, models)
        cues = Cues.of(scale * long, scale * short, masks, models, starts, spectrum.frames)
        return cls(masks, cues, [len(own.parts) for own in alignments], spectrum.frames)

    def refined(self, network: MaskRefinementNetwork) -> Tensor:
        """``(batch, player + 1, frame, BINS + 1)``. The rest is last, as is all above 8 kHz."""
        like, spread = self.masks, Pooling(self.masks).spread
        cues = Cues(*(x.to(network.register.dtype) for x in (self.cues.shared, self.cues.own)))
        playing = [
            item * like.shape[1] + n for item, own in enumerate(self.players) for n in range(own)
        ]
        inside = None if self.frames is None else within(self.frames, like.mT)
        shares = network(cues, torch.tensor(playing).to(like.device), inside).to(like)
        gains = spread(torch.cat([shares[:, :-1] / self.cues.shares.exp(), shares[:, -1:]], 1))
        present = within(self.players, like.movedim(1, -1))[..., None, None]
        players, rest = (
            (1e-12 * present).to(like).addcmul(like + 2e-3, gains[:, :-1]),
            gains[:, -1:],
        )
        masks = like.new_empty(*gains.shape[:-1], BINS + 1)
        masks[:, :-1, :, :BINS] = players * ((1 - rest) / players.sum(1, keepdim=True))
        masks[:, -1:, :, :BINS], masks[..., BINS] = rest, shares[..., -16:].mean(-1)
        return masks


def on_bins(masks: Tensor, bins: int) -> Tensor:
    """What `Draft.refined` gives, as ``(batch, part, bins, frame)``."""
    top = masks[..., -1:].expand(-1, -1, -1, max(0, bins - BINS))
    return torch.cat([masks[..., : min(bins, BINS)], top], -1).mT


def assigned(notes: Notes, chances: NDArray[np.float32]) -> Alignment:
    """A part for each column of `chances` ``(note, player)``. A note in doubt is in several."""
    theirs, rows = (chances > _DOUBT) | (chances == chances.max(1, keepdims=True)), notes.rows()
    parts = [Part(str(i), 0, [rows[n] for n in own.nonzero()[0]]) for i, own in enumerate(theirs.T)]
    return Alignment(parts, float(notes.tuning))


def _starts(alignments: Sequence[Alignment], hop: float, like: Tensor) -> Tensor:
    """``(batch, player, frame)``: how many notes begin, each shared by its two nearest frames."""
    starts = np.zeros((*like.shape[:2], like.shape[2] + 2), np.float32)
    for item, own in enumerate(alignments):
        for player, part in enumerate(own.parts):
            places = np.array([note[0] / hop + 1 for note in part.notes]).clip(0, like.shape[2] + 1)
            for side in (np.floor(places), np.floor(places) + 1):
                frames = side.astype(int).clip(0, like.shape[2] + 1)
                np.add.at(starts[item, player], frames, 1 - abs(places - side))
    return torch.from_numpy(starts[..., 1:-1]).to(like)
