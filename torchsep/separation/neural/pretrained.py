"""Run any separation network on any recording."""

import math
import os
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchsep.dsp.resample import resample
from torchsep.dsp.segments import Segments, trimmed
from torchsep.dsp.stft import Framing, magnitude
from torchsep.errors import SettingError, check_count, check_number
from torchsep.filenames import check_file_names, file_names
from torchsep.networks.checkpoint import is_checkpoint, load
from torchsep.networks.hosts import OwnSeparator, stem_shapes
from torchsep.networks.weights import fit_weights, read_weights
from torchsep.separation.parts import REST, Mixture, Parts, WaveParts
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Separator
from torchsep.urls import as_path, cached


class Pretrained(Separator):
    """Resamples, adapts the channels, and cross-fades overlapping segments.

    Args:
        network: From ``(batch, channel, time)`` to ``(batch, stem, channel, time)``. It is put in
            eval mode. If it gives one stem, the remainder is a second. For one channel it may give
            ``(batch, stem, time)``, as Asteroid's do.
        stems: Their names, in the network's order.
        sample_rate, channels: What the network takes.
        seconds: Of a segment. By default 10, or as in training.
        overlap: The share of a segment that the next one covers.
        checkpoint: Its weights, as safetensors or a state dict. A run of ``torchsep train`` also
            says the stems, the rate and the channels.
        normalise: Give it each recording at unit level, and scale the stems back.
        consistent: Share out by their power what the stems leave, so that they sum to the input.
        batch_size: Segments in one call. By default one on a CPU, and four minutes' on a GPU.

    Example:
        >>> half = nn.Conv1d(2, 2, 1, bias=False)
        >>> Pretrained(half, stems=["lead"], seconds=1)(torch.randn(1, 8000), 16000).names
        ('lead', 'rest')
    """

    takes, learns = ("checkpoint",), False
    _margin: int | None = None  # see `Segments`

    def __init__(
        self,
        network: nn.Module | None = None,
        stems: Sequence[str] = (),
        sample_rate: int = 44100,
        channels: int = 2,
        seconds: float | None = None,
        *,
        overlap: float = 0.25,
        checkpoint: str | os.PathLike[str] | None = None,
        normalise: bool = False,
        consistent: bool = True,
        batch_size: int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(network, nn.Module):
            raise SettingError("name the network's class, as +method.network._target_=theirs.Net")
        self.path = None if checkpoint is None else cached(as_path(checkpoint))
        if self.path and is_checkpoint(self.path):
            own = load(self.path, OwnSeparator, network)
            stems, seconds = stems or file_names(own.stems), seconds or own.seconds
            self.path, sample_rate, channels, normalise = (
                own.path,
                own.sample_rate,
                own.channels,
                True,
            )
        elif self.path:
            fit_weights(network.requires_grad_(False), read_weights(self.path), self.path)
        if not stems:
            raise SettingError("name the network's stems in order, as method.stems=[vocals,drums]")
        names = [stems] if isinstance(stems, str) else list(stems)
        self.names = check_file_names("a stem", names + [REST] * (len(names) == 1))
        self.sample_rate = check_count("sample_rate", sample_rate, 1000, 768_000)
        self.channels = check_count("channels", channels, 1, 64)
        seconds = check_number("seconds", 10 if seconds is None else seconds, 0.1, 600)
        size = int(seconds * sample_rate + 1e-6)
        hop = int((1 - check_number("overlap", overlap, 0, 0.9)) * size)
        at_once = batch_size and check_count("batch_size", batch_size)
        self.segments = Segments(size, hop, self.sample_rate, at_once, self._margin)
        self.network, self.normalise, self.consistent = network.eval(), normalise, consistent

    @property
    def takes_padding(self) -> bool:
        return True

    def stem_names(self) -> tuple[str, ...]:
        return self.names

    def fit(self, mixture: Mixture) -> Plan:
        return Plan(self.names, self.split, named=True, segments=self.segments)

    def split(self, mixture: Mixture) -> Parts:
        x, rate, sizes = mixture.waveform, mixture.sample_rate, mixture.sizes
        groups = _channel_groups(x.shape[1], self.channels)
        lengths = [math.ceil(n * self.sample_rate / rate) for n in sizes for _ in groups]
        inputs = trimmed(resample(x[:, groups].flatten(0, 1), rate, self.sample_rate), lengths)
        level: Tensor | float = 1.0
        if self.normalise:
            counts = torch.tensor(lengths).to(x)[:, None, None]
            level = (self._power(inputs).sum(2, keepdim=True) / counts + 1e-24).sqrt()
        for layer in self.network.modules():
            if isinstance(layer, nn.RNNBase) and not layer.dropout:
                layer.train(x.is_cuda and torch.is_grad_enabled())  # for cuDNN's backward pass
        stems = self._segmented(inputs / level, lengths, mixture)
        stems = stems.transpose(0, 1) * (level * inputs.any(-1, keepdim=True))
        stems = stems.unflatten(1, (len(x), -1)).flatten(2, 3).transpose(0, 1)
        if (order := [channel for group in groups for channel in group]) != [*range(x.shape[1])]:
            folding = x.new_tensor([[c == own for own in order] for c in range(x.shape[1])])
            stems = folding / folding.sum(1, keepdim=True) @ stems
        stems = trimmed(resample(stems, self.sample_rate, rate)[..., : x.shape[-1]], sizes)
        if stems.shape[1] < len(self.names):
            stems = torch.cat([stems, x[:, None] - stems], 1)
        elif self.consistent:
            stems = self._completed(stems, x - stems.sum(1), rate)
        return WaveParts(stems, self.names, rate)

    def _power(self, inputs: Tensor) -> Tensor:
        return inputs.square().mean(1, keepdim=True)

    def _segmented(self, inputs: Tensor, lengths: Sequence[int], mixture: Mixture) -> Tensor:
        return self.segments.apply(self._call, inputs, lengths, continues=mixture.continues)

    def _completed(self, stems: Tensor, left: Tensor, rate: int) -> Tensor:
        """With their shares of `left`, which above the network's bandwidth are the top octave's."""
        stft = Framing(overlap=0.5)(rate)
        power = magnitude(stft.whole(stems)).square()
        top = round(0.45 * stft.n_fft * min(1, self.sample_rate / rate))
        octave = power[..., top // 2 : top + 1, :].mean(-2, keepdim=True)
        below = torch.arange(power.shape[-2], device=power.device)[:, None] <= top
        power = power.where(below, octave) + 1e-9 * power.mean((1, 3), keepdim=True) + 1e-18
        shares = power / power.sum(1, keepdim=True)
        return stems + stft.inverse(stft.whole(left)[:, None] * shares, length=left.shape[-1])

    def _call(self, segments: Tensor) -> Tensor:
        weight = next(self.network.parameters(), segments)
        found = self.network(segments.to(weight.dtype).contiguous())
        shape = tuple(found.shape) if isinstance(found, Tensor) else type(found).__name__
        batch, *item = segments.shape
        wanted = stem_shapes(segments.shape, len(self.names))
        if shape not in wanted:
            raise SettingError(
                f"{type(self.network).__name__} gave {shape}, but (batch, stem, channel, time) = "
                f"{wanted[0]} was expected; check method.stems, channels and seconds"
            )
        stems: Tensor = found.to(segments.dtype).reshape(batch, -1, *item)
        return stems


def _channel_groups(count: int, size: int) -> list[list[int]]:
    """The channels that go through the network together. A short group repeats its own."""
    groups = [[*range(count)][start : start + size] for start in range(0, count, size)]
    if size == 2 and count in (6, 8):  # the centre and the LFE of surround are no pair
        groups[1:2] = [2], [3]
    return [(group * size)[:size] for group in groups]
