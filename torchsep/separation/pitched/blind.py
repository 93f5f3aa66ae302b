"""Separate pitched players blindly: hear the notes, assign them to players, and mask by them."""

import os
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor, nn

from torchsep.analysis.note_assignment import NoteAssigner, PlayerClusters
from torchsep.analysis.notes import Transcriber
from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import check_number
from torchsep.features.timbre.note_descriptors import describe_notes
from torchsep.labels.notes import Notes
from torchsep.networks.checkpoint import load
from torchsep.networks.mask_refinement import WINDOW, MaskRefinementNetwork
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import Mixture, source_names
from torchsep.separation.pitched.mask_refinement import Draft, assigned

_EXCERPTS, _EXCERPT = 4, 1.0  # how many, and their seconds


@dataclass(frozen=True)
class PlayerParts(MaskParts):
    """A part for each player of `notes`, from the lowest up, and perhaps one for the rest."""

    notes: Notes

    @property
    def has_rest(self) -> bool:
        return len(self.names) > len(self.notes.players)

    def played(self) -> Notes:
        return self.notes


class Pitched(nn.Module):
    """Makes a stem for each pitched player of one recording, and one for all that has no pitch.

    Args:
        transcriber, players, mask_refiner: Networks from ``torchsep train``, or their files.
        rest: The share of the energy from which drums and noise get a stem, if the count of the
            players leaves one free. To take one from a player they need thrice as much.
        phase: How to find the stems' phase. None keeps the mixture's.
        mender: The former name of `mask_refiner`.
    """

    def __init__(
        self,
        *,
        transcriber: str | os.PathLike[str] = "transcriber",
        players: str | os.PathLike[str] = "players",
        mask_refiner: str | os.PathLike[str] = "mask_refiner",
        rest: float = 0.04,
        phase: PhaseRetrieval | None = None,
        mender: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__()
        self.transcriber, self.assigner = Transcriber(transcriber), NoteAssigner(players)
        self.network, self.phase = load(mender or mask_refiner, MaskRefinementNetwork), phase
        self.rest = check_number("rest", rest, 0, 1)

    @torch.no_grad()
    def hear(self, mixture: Mixture) -> Notes | None:
        """The notes, if the music is pitched. A few loud excerpts mostly tell that it is not."""
        waveform, rate = mixture.waveform[0], mixture.sample_rate
        if (size := round(_EXCERPT * rate)) * 2 * _EXCERPTS <= waveform.shape[1]:
            stretches = waveform.unfold(1, size, size).transpose(0, 1).tensor_split(_EXCERPTS)
            excerpts = [own[own.square().sum((1, 2)).argmax()] for own in stretches]
            tries = excerpts[1], torch.cat([excerpts[0], *excerpts[2:]], 1)
            if not any(self.transcriber.roll(x, rate).sure() >= 0.03 for x in tries):
                return None
        roll = self.transcriber.roll(waveform, rate)
        return self.transcriber.decode(roll) if roll.has_tune() else None

    def forward(self, mixture: Mixture, notes: Notes, sources: int | None) -> PlayerParts:
        """At most `sources` parts. There are fewer only if the rest is to be split further."""
        described, spectrum = self._prepared(mixture, notes)
        heard = self.assigner.count(*described)
        count = min(heard, sources or heard)
        clusters, chances = self.assigner.cluster(*described, count)
        masks = self._masks(mixture, spectrum, notes, chances)
        power = spectrum.mono[0].detach().square()
        share = float((masks[-1].detach().square() * power).sum() / (power.sum() + 1e-30))
        rest = sources != 1 and share >= self.rest * (3 if count == sources else 1)
        if sources and count != (wanted := _players(heard, sources, share) if rest else sources):
            clusters, chances = self.assigner.cluster(*described, wanted)
            if wanted == 1:
                masks = torch.stack([masks[:-1].sum(0), masks[-1]])
            else:
                masks = self._masks(mixture, spectrum, notes, chances)
        return self._parts(spectrum, notes, chances, masks, clusters, rest)

    def stems(self, mixture: Mixture, notes: Notes, chances: Tensor) -> Tensor:
        """``(player, channel, time)``, without the rest, for notes that are already assigned."""
        spectrum = self._spectrum(mixture)
        return spectrum.apply(self._masks(mixture, spectrum, notes, chances)[None, :, None])[0, :-1]

    def _masks(self, mixture: Mixture, spectrum: Spectrum, notes: Notes, chances: Tensor) -> Tensor:
        """``(player + 1, freq, frame)``, with the rest last."""
        draft = Draft.of(mixture.waveform[0], spectrum, assigned(notes, chances))
        return draft.refined(self.network, spectrum.values.shape[-2])

    def _again(self, clusters: PlayerClusters, rest: bool, mixture: Mixture) -> PlayerParts:
        with torch.no_grad():
            notes = self.transcriber(mixture.waveform[0], mixture.sample_rate)
        described, spectrum = self._prepared(mixture, notes)
        chances = self.assigner.chances(*described, clusters)
        masks = self._masks(mixture, spectrum, notes, chances)
        return self._parts(spectrum, notes, chances, masks, clusters, rest)

    def _prepared(self, mixture: Mixture, notes: Notes) -> tuple[tuple[Tensor, Tensor], Spectrum]:
        described = describe_notes(mixture.waveform[0].detach(), mixture.sample_rate, notes)
        return described, self._spectrum(mixture)

    def _spectrum(self, mixture: Mixture) -> Spectrum:
        return Spectrum(mixture, Framing(seconds=WINDOW), self.phase, stereo_filter=True)

    def _parts(
        self,
        spectrum: Spectrum,
        notes: Notes,
        chances: Tensor,
        masks: Tensor,
        clusters: PlayerClusters,
        rest: bool,
    ) -> PlayerParts:
        if not rest:
            masks = masks[:-1].mT + 1e-12  # summed as it lies in memory, which is quicker
            masks = (masks / masks.sum(0)).mT
        names = source_names(len(masks))
        notes = replace(notes, part=chances.argmax(1).cpu(), players=names[: len(clusters)])
        return PlayerParts(
            spectrum, names, masks[None, :, None], partial(self._again, clusters, rest), notes
        )


def _players(heard: int, sources: int, rest: float) -> int:
    """How many of the stems go to the players, if the `rest` has this share of the energy.

    The count is often off by one. Where the drums would get several stems, the energy may fix it.
    """
    if heard >= sources - 1:
        return sources - 1
    return max(1, heard - 1, min(heard + 1, round(sources * (1 - rest))))
