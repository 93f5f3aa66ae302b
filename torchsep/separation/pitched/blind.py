"""Separate pitched players blindly: hear the notes, assign them to players, and mask by them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.analysis.note_assignment import NoteAssigner, PlayerClusters
from torchsep.analysis.notes import Transcriber
from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import check_number
from torchsep.features.timbre.note_descriptors import Described, describe_batch
from torchsep.labels.notes import Notes
from torchsep.networks.checkpoint import load
from torchsep.networks.mask_refinement import BINS, WINDOW, MaskRefinementNetwork, low_bins
from torchsep.networks.note_assignment import MOST_PLAYERS
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import Mixture, source_names
from torchsep.separation.pitched.mask_refinement import Draft, assigned, on_bins
from torchsep.separation.plan import Plan


class Pitched(nn.Module):
    """Makes a stem for each pitched player of a recording, and one for all that has no pitch.

    Args:
        transcriber, players, mask_refiner: Networks from ``torchsep train``, or their files.
        rest: The share of the energy from which drums and noise get a stem, if the count of the
            players leaves one free. To take one from a player they need thrice as much.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    def __init__(
        self,
        *,
        transcriber: str | os.PathLike[str] = "transcriber",
        players: str | os.PathLike[str] = "players",
        mask_refiner: str | os.PathLike[str] = "mask_refiner",
        rest: float = 0.04,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.transcriber, self.assigner = Transcriber(transcriber), NoteAssigner(players)
        self.network, self.phase = load(mask_refiner, MaskRefinementNetwork), phase
        self.rest = check_number("rest", rest, 0, 1)

    def fit(self, mixture: Mixture, sources: int | None) -> Plan:
        """A part for each player, from the lowest up, and one for any rest.

        There are at most `sources`, and fewer only if the rest is to be split further.
        """
        each, described, spectrum = self._heard(mixture)
        # Beside `sources`, the count of the players matters only if there may be a rest.
        counts = (
            [min(sources, MOST_PLAYERS)] * len(each) if sources else self.assigner.count(described)
        )
        clusters, chances = self.assigner.cluster(described, counts)
        masks = self._masks(mixture, spectrum, each, chances, counts)
        shares = _energy_shares(masks[:, -1].detach(), spectrum.mono.detach()).tolist()
        heard = self.assigner.count(described) if sources and max(shares) >= self.rest else counts
        wanted, rests = [*counts], []
        for item, share in enumerate(shares):
            full = sources is not None and heard[item] >= sources
            rests.append(sources != 1 and share >= self.rest * (3 if full else 1))
            if sources:
                wanted[item] = (
                    stems_of_players(heard[item], sources, share) if rests[-1] else sources
                )
        if wanted != counts:
            clusters, chances = self.assigner.cluster(described, wanted)
            masks = _regrouped(masks, [own == 1 for own in wanted], max(wanted))
            if again := [i for i, own in enumerate(wanted) if own not in (1, counts[i])]:
                some, theirs = mixture.some(again), [wanted[item] for item in again]
                fresh = self._masks(
                    some,
                    spectrum if some is mixture else self._spectrum(some),
                    [each[item] for item in again],
                    chances[again],
                    theirs,
                )
                fresh = _regrouped(fresh, [False] * len(again), max(wanted))
                masks = masks.index_copy(0, torch.tensor(again).to(masks.device), fresh)
        parts = self._parts(spectrum, each[0], chances, masks, clusters, rests)
        stems = [count + rest for count, rest in zip(clusters.counts, rests, strict=True)]
        return Plan.of(parts, partial(self._applied, clusters, rests)).counted(stems)

    def count(self, mixture: Mixture) -> list[int]:
        """How many players each item has."""
        return self.assigner.count(self._heard(mixture)[1])

    def stems(self, mixture: Mixture, notes: Notes, chances: Tensor) -> Tensor:
        """``(player, channel, time)`` of one recording, for notes that are already assigned."""
        spectrum = self._spectrum(mixture)
        masks = self._masks(mixture, spectrum, [notes], chances[None], [chances.shape[1]])
        return spectrum.apply(on_bins(masks, spectrum.values.shape[-2])[:, :, None])[0, :-1]

    def _masks(
        self,
        mixture: Mixture,
        spectrum: Spectrum,
        notes: Sequence[Notes],
        chances: Tensor,
        counts: Sequence[int],
    ) -> Tensor:
        """See `Draft.refined`."""
        each = zip(notes, chances.float().numpy(force=True), counts, strict=True)
        alignments = [assigned(own, theirs[: len(own), :count]) for own, theirs, count in each]
        return Draft.of(mixture.waveform, spectrum, alignments).refined(self.network)

    def _applied(self, clusters: PlayerClusters, rests: list[bool], piece: Mixture) -> MaskParts:
        notes, described, spectrum = self._heard(piece)
        chances = self.assigner.chances(described, clusters)
        masks = self._masks(piece, spectrum, notes, chances, clusters.counts)
        return self._parts(spectrum, notes[0], chances, masks, clusters, rests)

    def _heard(self, mixture: Mixture) -> tuple[list[Notes], Described, Spectrum]:
        """The notes of each item, how they sound, and the spectrum to be masked."""
        low, rate = mixture.narrowband, mixture.sample_rate
        with torch.no_grad():
            roll, bands = self.transcriber.listen(
                low.waveform, low.sample_rate, lengths=low.lengths
            )
        counts = self.transcriber.count_frames(mixture.sizes, rate)
        notes = self.transcriber.decode(roll, counts).each()
        described = describe_batch(mixture.waveform.detach(), rate, notes, mixture.lengths, bands)
        return notes, described, self._spectrum(mixture)

    def _spectrum(self, mixture: Mixture) -> Spectrum:
        return Spectrum(mixture, Framing(seconds=WINDOW), self.phase, stereo_filter=True)

    def _parts(
        self,
        spectrum: Spectrum,
        notes: Notes,
        chances: Tensor,
        masks: Tensor,
        clusters: PlayerClusters,
        rests: list[bool],
    ) -> MaskParts:
        stems = [count + rest for count, rest in zip(clusters.counts, rests, strict=True)]
        # The rest comes right after an item's players, or is shared out among them.
        order = [
            [*range(count), *[masks.shape[1] - 1] * rest, *[-1] * (max(stems) - count - rest)]
            for count, rest in zip(clusters.counts, rests, strict=True)
        ]
        picks = masks.new_tensor(order)[..., None] == torch.arange(masks.shape[1]).to(masks)
        masks = (picks.to(masks) @ (masks.flatten(2) + 1e-12)).unflatten(2, masks.shape[2:])
        masks = on_bins(masks / masks.sum(1, keepdim=True), spectrum.values.shape[-2])[:, :, None]
        names, part = source_names(max(stems)), chances[0, : len(notes)].argmax(1).cpu()
        notes = replace(notes, part=part, players=names[: clusters.counts[0]])
        return MaskParts(spectrum, names, masks, notes)


def _energy_shares(masks: Tensor, magnitudes: Tensor) -> Tensor:
    """``(batch,)``: what a mask of `Draft.refined` lets through of ``(batch, freq, frame)``."""
    sizes = torch.cat([low_bins(magnitudes), magnitudes[:, BINS:].norm(dim=1)[..., None]], -1)
    return ((masks * sizes).norm(dim=(1, 2)) / (sizes.norm(dim=(1, 2)) + 1e-15)).square()


def _regrouped(masks: Tensor, joined: Sequence[bool], players: int) -> Tensor:
    """Masks for this many players and the rest. Where `joined`, all players become the first."""
    own = masks[:, :-1]
    together = pad(own.sum(1, keepdim=True), (0, 0, 0, 0, 0, players - 1))
    apart = pad(own, (0, 0, 0, 0, 0, players - own.shape[1]))
    chosen = torch.tensor(joined).to(masks.device)[:, None, None, None]
    return torch.cat([together.where(chosen, apart), masks[:, -1:]], 1)


def stems_of_players(heard: int, sources: int, rest: float) -> int:
    """How many of the stems go to the players, if the `rest` has this share of the energy.

    The count is often off by one. Where the drums would get several stems, the energy may fix it.
    """
    if heard >= sources - 1:
        return sources - 1
    return max(1, heard - 1, min(heard + 1, round(sources * (1 - rest))))
