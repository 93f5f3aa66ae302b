"""A stem for each part of a score."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import torch

from torchsep.analysis.alignment import Alignment, align
from torchsep.analysis.notes import Roll, Transcriber
from torchsep.dsp.masks import wiener_masks
from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import InputError, SettingError, TorchsepWarning, check_count, check_number
from torchsep.labels.scores import read_score
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.pitched.harmonic_model import part_spectra
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Separator
from torchsep.urls import as_path, cached

_UNEXPLAINED = 0.06  # the share of the notes' energy from which a player seems to be missing


class Scored(Separator):
    """Align a score to the recording, fit the partials of its notes, and mask the mixture.

    Args:
        score: A MIDI or MusicXML file. Without one, each `Mixture` must bring its `alignment`.
        iterations: Of the fit.
        power: Exponent of the Wiener masks.
        framing: The STFT. Partials that lie close together need long windows.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    takes, learns = ("score",), False

    def __init__(
        self,
        score: str | os.PathLike[str] | None = None,
        *,
        iterations: int = 15,
        power: float = 1.6,
        framing: Framing | None = None,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.score = cached(as_path(score)) if isinstance(score, str | os.PathLike) else None
        self.iterations, self.power = (
            check_count("iterations", iterations),
            check_number("power", power, 0.1),
        )
        self.framing, self.phase = framing or Framing(seconds=0.16), phase
        self.transcriber = Transcriber()

    def stem_names(self) -> tuple[str, ...] | None:
        return tuple(part.name for part in read_score(self.score)) if self.score else None

    def aligned(self, score: Path, roll: Roll) -> Alignment:
        """The file's parts as they are played in one recording."""
        parts = read_score(score)
        try:
            found = align(parts, roll)
        except InputError as error:
            raise InputError(f"{score}: {error}") from None
        for remark in _remarks(found):
            warnings.warn(f"{score}{remark}", TorchsepWarning, stacklevel=1)
        return found

    def fit(self, mixture: Mixture) -> Plan:
        parts = mixture.alignment.parts if mixture.alignment else read_score(self._score())
        return Plan(tuple(part.name for part in parts), self.split, named=True)

    def _score(self) -> Path:
        if self.score is None:
            raise SettingError("score=true is for files; here give the score's path")
        return self.score

    def split(self, mixture: Mixture) -> Parts:
        spectrum = Spectrum(mixture, self.framing, self.phase, stereo_filter=True)
        alignments = self._alignments(mixture)
        spectra = part_spectra(spectrum, alignments, iterations=self.iterations)
        masks = wiener_masks(spectra, power=self.power, dim=1).mT[:, :, None]
        return MaskParts(spectrum, tuple(part.name for part in alignments[0].parts), masks)

    @torch.no_grad()
    def _alignments(self, mixture: Mixture) -> Sequence[Alignment]:
        if mixture.alignment is not None:
            return [mixture.alignment] * len(mixture.waveform)
        return [
            self.aligned(self._score(), self.transcriber.roll(x, mixture.sample_rate))
            for x in mixture.waveform
        ]


def _remarks(found: Alignment) -> Iterator[str]:
    if found.misfits:
        yield (
            f" does not fit {len(found.misfits)} passage(s), the first at "
            f"{found.misfits[0]:.0f} s, so the stems are poor there"
        )
    if found.unexplained > _UNEXPLAINED:
        yield (
            f" leaves {found.unexplained:.0%} of the pitched sound unexplained, which goes into "
            "the stems of its parts; is a player missing from it?"
        )
    for part, shift in zip(found.parts, found.shifts, strict=True):
        if part.program is not None and shift != found.transposition:
            yield f": {part.name} sounds {shift:+d} semitones from what is written, and is taken so"
