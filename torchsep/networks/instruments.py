"""What the networks that separate known instruments share."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchsep.dsp.scales import MelFrequency
from torchsep.dsp.stft import Framing
from torchsep.errors import SettingError
from torchsep.networks.checkpoint import Model


class InstrumentModel(Model):
    """A model that separates the instruments it was trained on."""

    def __init__(
        self, *, instruments: Sequence[str], sample_rate: int, framing: dict[str, Any], **more: Any
    ) -> None:
        super().__init__(
            instruments=list(instruments), sample_rate=sample_rate, framing=framing, **more
        )
        self.instruments, self.sample_rate = tuple(instruments), sample_rate
        self.framing = Framing(**framing)

    def frames(self, seconds: float) -> int:
        """How many of the model's frames last that long."""
        return round(seconds * self.sample_rate / self.framing(self.sample_rate).hop)

    def indices(self, names: Sequence[str] | str) -> list[int]:
        """Where each of `names`, or the one name, is among `instruments`."""
        names = [str(name) for name in (names if isinstance(names, list | tuple) else [names])]
        for name in names:
            if name not in self.instruments:
                known = ", ".join(self.instruments)
                raise SettingError(f"unknown instrument {name!r}; this checkpoint knows {known}")
        if not names or len(set(names)) < len(names):
            raise SettingError("instruments must name at least one instrument, and each once")
        return [self.instruments.index(name) for name in names]


class MelModel(InstrumentModel):
    """One that listens to the power in `bands` mel bands."""

    def __init__(self, *, bands: int, **settings: Any) -> None:
        super().__init__(bands=bands, **settings)
        self.scale = MelFrequency(bands=bands)

    def pool(self, magnitude: Tensor, sample_rate: int) -> tuple[Tensor, Tensor]:
        """The power ``(..., frame, band)`` of STFT magnitudes, and the weights that pooled it."""
        weights = self.scale(magnitude, sample_rate)
        return (magnitude.mT.square() @ weights.mT).to(next(self.parameters()).dtype), weights
