"""Recursive semi-supervised factorisation: the recording supplies its own training data."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import check_choice, check_number
from torchsep.factor.model import FactorModel
from torchsep.metrics.bss import bss_eval_windowed
from torchsep.metrics.matching import match_stems
from torchsep.separation.factorisation.factorise import owned_plan
from torchsep.separation.masking import Spectrum
from torchsep.separation.parts import Mixture
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Planner, Separator


class Recursive(Planner):
    """Separate, learn templates from each stem's cleanest window, and separate again.

    Args:
        first: The separator of the first pass.
        model: The NMF or NTF of one source. The second pass has one of these for each.
        chosen: The stems of the first pass whose templates are learned so and then fixed.
            By default, all. The others start from their whole stem and stay free.
        window: ``"blind"`` takes the window in which a stem holds the largest share of the
            energy. ``"oracle"`` takes that of its highest SIR, and needs the true sources.
        seconds: Length of the window.
        power: Exponent of the Wiener masks.
        framing: The STFT.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    def __init__(
        self,
        first: Separator,
        model: FactorModel[Any],
        *,
        chosen: Sequence[str] | None = None,
        window: str = "blind",
        seconds: float = 0.5,
        power: float = 2.0,
        framing: Framing | None = None,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.first, self.model, self.chosen = first, model, chosen
        self.oracle = check_choice("window", window, ("blind", "oracle")) == "oracle"
        self.seconds = check_number("seconds", seconds, 0.01)
        self.power = check_number("power", power, 0.1)
        self.framing, self.phase = framing or Framing(), phase

    def fit(self, mixture: Mixture) -> Plan:
        first = self.first.split(mixture)
        chosen = {check_choice("chosen", name, first.names) for name in self.chosen or first.names}
        order = sorted(range(len(first.names)), key=lambda i: first.names[i] not in chosen)
        stems = first.render()[:, order]
        spectrum = Spectrum(mixture, self.framing, self.phase)
        magnitudes = spectrum.stft.magnitude(stems)

        frames = torch.arange(magnitudes.shape[-1], device=stems.device)
        size = max(
            1, min(len(frames), round(self.seconds * mixture.sample_rate / spectrum.stft.hop))
        )
        with torch.no_grad():
            if self.oracle:
                starts = self._highest_sir(stems, mixture) // spectrum.stft.hop
            else:
                starts = _most_dominant(magnitudes, size)
        inside = (frames >= starts[..., None]) & (frames < starts[..., None] + size)
        fixed = torch.arange(len(order), device=stems.device) < len(chosen)
        mask, whole = (inside | ~fixed[:, None])[..., None, None, :], spectrum.magnitude
        if "channel" not in self.model.axes:
            magnitudes, mask, whole = magnitudes.mean(2), mask[:, :, 0], spectrum.mono

        learned = self.model(magnitudes, mask=mask).tensors()
        given = {name: x.movedim(1, -2).flatten(-2) for name, x in learned.items() if name != "H"}
        rank = self.model.rank
        factors = self.model.with_rank(len(order) * rank)(whole, fixed=len(chosen) * rank, **given)
        owners = [first.names[index] for index in order for _ in range(rank)]
        return owned_plan(spectrum, self.model, factors, self.power, owners, first.names)

    def _highest_sir(self, stems: Tensor, mixture: Mixture) -> Tensor:
        """``(batch, stem)``: the sample at which each stem's best window starts."""
        truth = mixture.truth("window=oracle")
        starts = torch.zeros(stems.shape[:2], dtype=torch.long, device=stems.device)
        for item, (found, true) in enumerate(zip(stems, truth.audio, strict=True)):
            matches = match_stems(found, [""] * len(found), true, truth.names)
            paired = torch.stack([found[match.stem or 0] for match in matches])
            sir = bss_eval_windowed(paired, true, mixture.sample_rate, seconds=self.seconds).sir
            for match, best in zip(matches, sir.nan_to_num(-torch.inf).argmax(-1), strict=True):
                if match.stem is not None:
                    starts[item, match.stem] = best * (
                        round(self.seconds * mixture.sample_rate) // 2
                    )
        return starts


def _most_dominant(magnitudes: Tensor, size: int) -> Tensor:
    """``(batch, stem)``: the frame at which each stem's best window starts."""
    energy = avg_pool1d(magnitudes.square().sum((2, 3)), size, 1)
    total = energy.sum(1, keepdim=True)
    # The floor keeps a stem from winning a window that is all but silent.
    return (energy / (total + 0.01 * total.mean(-1, keepdim=True))).nan_to_num().argmax(-1)
