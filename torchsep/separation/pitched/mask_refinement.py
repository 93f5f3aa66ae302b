"""Masks for players whose notes are known: a fit of the partials, refined by a network."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsep.analysis.alignment import Alignment
from torchsep.dsp.masks import wiener_masks
from torchsep.dsp.stft import magnitude, stft
from torchsep.labels.notes import Notes
from torchsep.labels.parts import Part
from torchsep.networks.mask_refinement import BINS, Cues, MaskRefinementNetwork, bands, low_bins
from torchsep.separation.masking import Spectrum
from torchsep.separation.pitched.harmonic_model import part_spectra

_DOUBT = 0.25  # a note goes to each player who has more than this chance of playing it


@dataclass(frozen=True)
class Draft:
    """The fit's `masks` ``(player, frame, bin)`` of one recording, and what the network sees."""

    masks: Tensor
    cues: Cues

    @classmethod
    def of(cls, waveform: Tensor, spectrum: Spectrum, alignment: Alignment) -> "Draft":
        """`waveform` is ``(channel, time)``, and `spectrum` its own, by the network's window."""
        long, size, hop = low_bins(spectrum.mono[0]), spectrum.stft.n_fft, spectrum.stft.hop
        seconds, scale = hop / spectrum.sample_rate, 1 / (long.detach().mean() + 1e-18)
        models = part_spectra(spectrum, [alignment], iterations=4, bins=BINS)[0]
        padded = torch.nn.functional.pad(waveform, (0, size // 2))
        short = magnitude(stft(padded, torch.hann_window(size // 4).to(waveform), hop)).mean(0)
        masks, starts = (
            wiener_masks(models, power=1.6, dim=0),
            _starts(alignment.parts, seconds, long),
        )
        return cls(
            masks, Cues.of(scale * long, scale * low_bins(short, BINS // 4), masks, models, starts)
        )

    def refined(self, network: MaskRefinementNetwork, bins: int) -> Tensor:
        """``(player + 1, bins, frame)``, with the rest last. The top band holds above 8 kHz."""
        like, spread = self.masks, bands(self.masks).T
        cues = Cues(*(x.to(network.register.dtype) for x in (self.cues.shared, self.cues.own)))
        shares = network(cues)[0].to(like)
        gains = shares[:-1] / self.cues.shares[0].exp()
        players = (self.masks + 2e-3) * (gains @ spread) + 1e-12
        rest = shares[-1:] @ spread
        masks = torch.cat([players * ((1 - rest) / players.sum(0)), rest])
        top = shares[..., -16:].mean(-1, keepdim=True).expand(-1, -1, max(0, bins - BINS))
        return torch.cat([masks, top], -1)[..., :bins].mT


def assigned(notes: Notes, chances: Tensor) -> Alignment:
    """A part for each column of `chances` ``(note, player)``. A note in doubt is in several."""
    theirs = (chances > _DOUBT) | (chances == chances.amax(1, keepdim=True))
    parts = [Part(str(i), 0, notes.some(own).rows()) for i, own in enumerate(theirs.cpu().T)]
    return Alignment(parts, float(notes.tuning))


def _starts(parts: Sequence[Part], hop: float, like: Tensor) -> Tensor:
    frames = torch.arange(len(like))[:, None]
    onsets = (torch.tensor([note[0] / hop for note in part.notes]) for part in parts)
    return torch.stack([(1 - (frames - own).abs()).relu().sum(1) for own in onsets]).to(like)
