"""Users' own networks, with what torchsep must know to train and to run them."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from torchsep import config
from torchsep.errors import SettingError, check_count, check_number
from torchsep.features.harmonics import heard
from torchsep.features.timbre.spectral_descriptors import Windows
from torchsep.networks.checkpoint import Host
from torchsep.networks.classification.classifiers import Classifier


def own_network(described: Mapping[str, Any]) -> nn.Module:
    """The module under a key ``network``."""
    if not isinstance(network := config.instantiate(described), nn.Module):
        raise SettingError("network needs a _target_ that is an nn.Module, as {_target_:mine.Net}")
    return network


def stem_shapes(given: Sequence[int], stems: int) -> list[tuple[int, ...]]:
    """What a separator may give for ``(batch, channel, time)``, the usual shape first.

    Of two stems it may give only the first, and for one channel it may leave out that axis.
    """
    batch, channels, time = given
    counts = [stems, 1] if stems == 2 else [stems]
    shapes: list[tuple[int, ...]] = [(batch, count, channels, time) for count in counts]
    return (
        shapes + [(batch, channels, time)] * (stems == 2) + [(batch, stems, time)] * (channels == 1)
    )


def _check(network: nn.Module, given: tuple[int, ...], wanted: list[Any], axes: str) -> None:
    name, training = type(network).__name__, network.training
    try:
        with torch.no_grad():
            found = network.eval()(torch.randn(given))
    except (RuntimeError, TypeError, ValueError, IndexError) as error:
        cause = str(error).partition("\n")[0]
        raise SettingError(f"{name} failed on (batch, channel, time) = {given}: {cause}") from None
    shape = tuple(found.shape) if isinstance(found, Tensor) else type(found).__name__
    if shape not in wanted:
        raise SettingError(
            f"{name} gave {shape} for {given}, but {axes} = {wanted[0]} was expected"
        )
    if not any(own.requires_grad for own in network.train(training).parameters()):
        raise SettingError(f"{name} has no weights to train")


class OwnSeparator(Host):
    """From ``(batch, channel, time)`` at `sample_rate` and unit level, to its `stems`."""

    kind, key = "own_separator", "method=pretrained +method.network="

    def __init__(
        self, *, stems: Sequence[str], sample_rate: int, channels: int, seconds: float
    ) -> None:
        super().__init__(
            stems=list(stems), sample_rate=sample_rate, channels=channels, seconds=seconds
        )
        self.sample_rate = check_count("sample_rate", sample_rate, 1000, 768_000)
        self.stems, self.channels = tuple(stems), check_count("channels", channels, 1, 2)
        self.seconds, self.length = seconds, int(seconds * sample_rate + 1e-6)

    def holding(self, network: nn.Module) -> "OwnSeparator":
        """With a new network, if that gives the right shape."""
        given, self.network = (3, self.channels, self.length), network
        axes = f"for {', '.join(self.stems)}, (batch, stem, channel, time)"
        _check(network, given, stem_shapes(given, len(self.stems)), axes)
        return self

    def forward(self, waveform: Tensor) -> Tensor:
        level = (waveform.square().mean((1, 2), keepdim=True) + 1e-24).sqrt()
        found = self.network(waveform / level).reshape(len(waveform), -1, *waveform.shape[1:])
        stems: Tensor = found * level[:, None]
        return stems if stems.shape[1] > 1 else torch.cat([stems, waveform[:, None] - stems], 1)


class OwnClassifier(Host, Classifier):
    """From mono windows ``(batch, 1, time)`` of `seconds`, at unit level, to logits."""

    kind, key = "own_classifier", "torchsep classify +network="

    def __init__(self, classes: Sequence[str], *, sample_rate: int, seconds: float) -> None:
        rate = check_count("sample_rate", sample_rate, 1000, 768_000)
        self.length = round(check_number("seconds", seconds, 0.01, 60) * rate)
        Classifier.__init__(
            self, classes, _Cutter(rate, self.length), 0, sample_rate=sample_rate, seconds=seconds
        )

    def holding(self, network: nn.Module) -> "OwnClassifier":
        """With a new network, if that gives the right shape."""
        self.network = network
        _check(network, (3, 1, self.length), [(3, len(self.classes))], "(batch, class)")
        return self

    def fit_scaling(self, values: Tensor) -> None:
        """Each window is at unit level already."""

    def forward(self, values: Tensor) -> Tensor:
        return torch.cat([self.decide(some) for some in values.split(256)])

    def decide(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.network(inputs)
        return logits


class _Cutter(nn.Module):
    """Windows side by side. Those within 20 dB of the loudest count."""

    def __init__(self, rate: int, length: int) -> None:
        super().__init__()
        self.rate, self.length = rate, length

    def forward(self, waveform: Tensor, sample_rate: int) -> Windows:
        mono = heard(waveform, sample_rate, self.rate)
        windows = pad(mono, (0, -mono.shape[-1] % self.length)).unflatten(-1, (-1, self.length))
        levels = windows.norm(dim=-1)
        values = normalize(windows, dim=-1)[..., None, :] * self.length**0.5
        return Windows(values, levels >= 0.1 * levels.amax(-1, keepdim=True))
