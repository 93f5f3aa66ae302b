"""Random changes that a recording's room, microphone and tuning might have made."""

import io
import math
from random import Random

import soundfile
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from torchsep.dsp.polarity import downmix
from torchsep.dsp.scales import bin_frequencies, interpolation


def equaliser(rng: Random, bins: int, sample_rate: int, depth: float) -> Tensor:
    """A smooth gain curve over `bins` that wanders by about `depth` dB."""
    octaves = torch.arange(10.0)
    gains = torch.tensor([rng.gauss(0, depth) for _ in octaves]) + rng.gauss(0, depth / 4) * octaves
    coarse = interpolation(30 * 2**octaves, bin_frequencies(2049, sample_rate, gains)) @ gains
    curve = torch.nn.functional.interpolate(coarse[None, None], bins, mode="linear")[0, 0]
    return 10 ** ((curve - gains.mean()) / 20)


def room_response(
    rng: Random, channels: int, sample_rate: int, rt60: float, direct_db: float
) -> Tensor:
    """``(channel, time)``: the direct sound, and a tail of noise whose highs die away sooner."""
    generator = torch.Generator().manual_seed(rng.getrandbits(32))
    time = torch.arange(round(min(rt60, 2) * sample_rate)) / sample_rate
    noise = torch.randn(channels, len(time), generator=generator)
    low = torch.nn.functional.avg_pool1d(noise, 9, 1, 4)
    decay = math.log(1000) * time / rt60
    tail = low * torch.exp(-decay) + (noise - low) * torch.exp(-rng.uniform(1, 2.5) * decay)
    tail = tail * (time > rng.uniform(0.002, 0.03))
    response = tail / tail.norm(dim=-1, keepdim=True)
    response[:, 0] = 10 ** (direct_db / 20)
    return response


def excerpt(waveform: Tensor, start: float, length: int) -> Tensor:
    """`length` samples from the share `start` of what is spare. A short recording is looped."""
    first = round(start * max(0, waveform.shape[-1] - length))
    return waveform.tile(math.ceil(length / waveform.shape[-1]))[..., first : first + length]


def rerecord(waveform: Tensor, sample_rate: int, rng: Random) -> Tensor:
    """``(channel, time)`` in another tuning and room, through other gear, at the same length."""
    length = waveform.shape[-1]
    size = next_fast_len(length + sample_rate // 2, real=True)
    stretched = next_fast_len(round(size * 2 ** (rng.uniform(-1, 1) / 12)), real=True)
    spectrum = torch.fft.rfft(downmix(waveform)[0], stretched)[: size // 2 + 1]
    bins, hertz = len(spectrum), torch.arange(len(spectrum)) * sample_rate / size
    if rng.random() < 0.6:
        room = room_response(
            rng, 1, sample_rate, math.exp(rng.uniform(-1.8, 0.7)), rng.uniform(-8, 12)
        )
        spectrum = spectrum * torch.fft.rfft(room[0], size)[:bins]
    if rng.random() < 0.6:
        generator = torch.Generator().manual_seed(rng.getrandbits(32))
        noise = (
            torch.randn(bins, dtype=spectrum.dtype, generator=generator)
            * (hertz + 30) ** -rng.random()
        )
        spectrum = spectrum + noise * spectrum.norm() / noise.norm() * 10 ** (
            -rng.uniform(18, 55) / 20
        )
    spectrum = spectrum * equaliser(rng, bins, sample_rate, 2)
    if rng.random() < 0.35:
        spectrum = spectrum / (1 + (hertz / 2 ** rng.uniform(11.8, 13.8)).clamp_max(3) ** 32)
    played = torch.fft.irfft(spectrum, size)[:length]
    played = played / (played.abs().max() + 1e-20) * 10 ** rng.uniform(-2, -0.1)
    if rng.random() < 0.25 and 8000 <= sample_rate <= 48000:
        played = _through_vorbis(played, sample_rate, rng.uniform(0.6, 1))
    return ((played * 2**15).round() / 2**15).expand_as(waveform)


def _through_vorbis(mono: Tensor, sample_rate: int, compression: float) -> Tensor:
    file = io.BytesIO()
    with soundfile.SoundFile(
        file, "w", sample_rate, 1, format="OGG", compression_level=compression
    ) as sound:
        for block in mono.split(2**16):
            sound.write(block.numpy())
    file.seek(0)
    return torch.from_numpy(soundfile.read(file, len(mono), fill_value=0, dtype="float32")[0])
