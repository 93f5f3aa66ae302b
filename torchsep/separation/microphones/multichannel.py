"""Blind separation by ILRMA or FastMNMF."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchsep.config import MAX_SOURCES
from torchsep.dsp.stft import Framing
from torchsep.errors import InputError, SettingError, check_count
from torchsep.factor.multichannel import ILRMA, FastMNMF
from torchsep.factor.spatial import Unmixed
from torchsep.separation.factorisation.grouping import agglomerate
from torchsep.separation.masking import Spectrum
from torchsep.separation.parts import Mixture, Parts, WaveParts, source_names, unit_sum
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Planner


class Multichannel(Planner):
    """Each stem is a source's image at every microphone.

    With fewer sources than microphones, the outputs of ILRMA that are most alike are joined.

    Args:
        model: ``"ilrma"`` or ``"fastmnmf"``.
        sources: How many stems to give.
        rank, iterations, seed: See `torchsep.factor.ILRMA` and `FastMNMF`.
        framing: The STFT. Its windows must outlast the room's early echoes.
    """

    def __init__(
        self,
        model: str,
        *,
        sources: int = 2,
        rank: int | None = 8,
        iterations: int = 100,
        seed: int = 0,
        framing: Framing | None = None,
    ) -> None:
        super().__init__()
        if sources == "auto":
            raise SettingError(f"method={model} cannot count sources; give it, or use method=auto")
        self.sources = check_count("sources", sources, 1, MAX_SOURCES)
        kind = {"ilrma": ILRMA, "fastmnmf": partial(FastMNMF, self.sources)}[model]
        self.model, self.name = kind(rank, iterations, seed), model  # type: ignore[operator]
        self.framing = framing or Framing(seconds=0.192)

    @property
    def takes_padding(self) -> bool:
        return True

    def stem_names(self) -> tuple[str, ...]:
        return source_names(self.sources)

    def fit(self, mixture: Mixture) -> Plan:
        channels = mixture.waveform.shape[1]
        if channels == 1:
            raise InputError(f"it is mono, and method={self.name} needs more; use method=auto")
        if self.name == "ilrma" and self.sources > channels:
            raise InputError(
                f"method=ilrma gives no more sources than its {channels} microphones; "
                "use method=fastmnmf or auto"
            )
        fit, images, audio = self._unmixed(None, mixture)
        names = source_names(audio.shape[1])
        places = replace(fit, x=fit.Q, W=fit.Q, H=fit.Q)  # only those are needed again

        def apply(piece: Mixture) -> Parts:
            return WaveParts(self._unmixed(places, piece)[2], names, piece.sample_rate)

        plan = Plan.of(WaveParts(audio, names, mixture.sample_rate), apply)
        if len(names) == self.sources:
            return plan
        groups = _joined(images.detach().abs().sum(2), self.sources)
        return replace(plan.joined(groups, self.stem_names()), ungrouped=None)

    def _unmixed(self, places: Unmixed | None, mixture: Mixture) -> tuple[Unmixed, Tensor, Tensor]:
        """The fit, and the images of its outputs as spectrograms and as audio."""
        x, spectrum = mixture.waveform, Spectrum(mixture, self.framing)
        mask = spectrum.mask(x.new_empty(len(x), spectrum.values.shape[-1]))
        fit = self.model(spectrum.values, mask=mask, places=places)
        audio = spectrum.stft.inverse(images := fit.images(), length=spectrum.length)
        return fit, images, audio * x.any(-1)[:, None, :, None]


def _joined(sizes: Tensor, count: int) -> Tensor:
    """``(batch, count, output)`` for magnitudes ``(batch, output, freq, frame)``."""
    rows = torch.nn.functional.normalize(sizes.flatten(2), dim=-1, eps=1e-30)
    return agglomerate(rows @ rows.mT, unit_sum(sizes.norm(dim=(2, 3))), count)[count]
