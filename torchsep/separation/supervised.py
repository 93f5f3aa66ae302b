"""Supervised NMF: templates learned from solo recordings explain the mixture."""

import os
from collections.abc import Sequence

import torch
from torch import Tensor

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.errors import SettingError, check_count, check_number
from torchsep.factor.factors import Factors
from torchsep.factor.nmf import NMF
from torchsep.networks.checkpoint import load
from torchsep.networks.dictionary import Dictionary
from torchsep.separation.factorise import owned_parts
from torchsep.separation.masking import Spectrum
from torchsep.separation.parts import Mixture, Parts, source_names
from torchsep.separation.separator import Separator


class Supervised(Separator):
    """A stem for each of `instruments`, from a dictionary that ``torchsep train`` made.

    Args:
        checkpoint: The dictionary, or its file.
        instruments: Which are playing. Without them, the `sources` strongest are picked and
            numbered, unless the dictionary has just that many.
        sources: See `instruments`.
        free: Further components for whatever else is playing, which make a stem called ``rest``.
        adapt: Iterations at the end in which the templates too adapt to the recording.
        iterations: Iterations with the templates fixed.
        orthogonality: Weight of the penalty that keeps free templates unlike the fixed ones.
        power: Exponent of the Wiener masks.
        seed: Seed of the random start.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    def __init__(
        self,
        checkpoint: Dictionary | str | os.PathLike[str] | None,
        *,
        instruments: Sequence[str] | None = None,
        sources: int = 2,
        free: int = 0,
        adapt: int = 0,
        iterations: int = 50,
        orthogonality: float = 1.0,
        power: float = 2.0,
        seed: int = 0,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        if checkpoint is None:
            raise SettingError(
                "give checkpoint=run/model.ckpt, from torchsep train model=dictionary"
            )
        self.dictionary = (
            checkpoint if isinstance(checkpoint, Dictionary) else load(checkpoint, Dictionary)
        )
        known = self.dictionary.instruments
        if instruments is None and sources == len(known):
            instruments = known
        if instruments is None:
            self.instruments = None
            self.names = source_names(check_count("sources", sources, 1, len(known)))
        else:
            self.names = (
                (instruments,) if isinstance(instruments, str) else tuple(map(str, instruments))
            )
            self.instruments = self.dictionary.indices(self.names)
        self.free, self.adapt = check_count("free", free, 0), check_count("adapt", adapt, 0)
        self.iterations, self.seed = check_count("iterations", iterations), seed
        self.orthogonality = check_number("orthogonality", orthogonality)
        self.power, self.phase = check_number("power", power, 0.1), phase

    def split(self, mixture: Mixture) -> Parts:
        spectrum = Spectrum(mixture, self.dictionary.framing, self.phase)
        templates = self.dictionary(mixture.sample_rate).to(mixture.waveform)
        if self.instruments is None:
            templates = templates[self._strongest(spectrum, templates)]
        else:
            templates = templates[self.instruments]
        factors = self._fit(spectrum, templates, self.free)
        if self.adapt:
            adapting = NMF(factors.W.shape[-1], self.dictionary.beta, self.adapt)
            factors = adapting(spectrum.mono, W=factors.W, H=factors.H)

        owners = [name for name in self.names for _ in range(self.dictionary.rank)]
        owners += ["rest"] * self.free
        return owned_parts(spectrum, factors, self.power, owners, list(dict.fromkeys(owners)))

    def _fit(self, spectrum: Spectrum, templates: Tensor, free: int) -> Factors:
        W = templates.transpose(-3, -2).flatten(-2)
        model = NMF(
            W.shape[-1] + free,
            self.dictionary.beta,
            self.iterations,
            seed=self.seed,
            orthogonality=self.orthogonality,
        )
        factors: Factors = model(spectrum.mono, W=W, fixed=W.shape[-1])
        return factors

    @torch.no_grad()
    def _strongest(self, spectrum: Spectrum, templates: Tensor) -> Tensor:
        """``(batch, source)``: the instruments that explain most when all are allowed to."""
        factors = self._fit(spectrum, templates, 0)
        energy = factors.W.square().sum(-2) * factors.H.square().sum(-1)
        return energy.unflatten(-1, (len(templates), -1)).sum(-1).topk(len(self.names)).indices
