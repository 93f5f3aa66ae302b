"""Impulse responses of rooms, one for each source."""

import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from torchsep.audio.files.reading import read
from torchsep.dsp.resample import resample
from torchsep.errors import InputError, SettingError, TorchsepWarning, check_count, check_number


class Room(ABC):
    """Something that sources can be played in."""

    @abstractmethod
    def responses(self, sources: int, sample_rate: int) -> Tensor:
        """``(source, channel, time)``, each from a position of its own."""


class SimulatedRoom(Room):
    """A shoebox, by image sources for the early echoes and ray tracing for the tail.

    The sources stand on an arc in front of the microphones. It needs pyroomacoustics.

    Args:
        size: Width, length and height in metres.
        absorption: The share of energy that a wall takes from each reflection.
        distance: From the microphones to each source, in metres.
        microphones: How many, 20 cm apart.
        seed: Seed of the ray tracing.
    """

    def __init__(
        self,
        size: Sequence[float],
        absorption: float,
        distance: float,
        *,
        microphones: int = 1,
        seed: int = 0,
    ) -> None:
        if not isinstance(size, Sequence) or len(size) != 3:
            raise SettingError(f"size must be [width,length,height] in metres, not {size!r}")
        self.size = [check_number("size", side, 2, 200) for side in size]
        self.absorption = check_number("absorption", absorption, 0.02, 1)
        self.distance = check_number("distance", distance, 0.2, 0.45 * min(size[:2]))
        self.microphones, self.seed = check_count("microphones", microphones, 1, 8), seed

    def responses(self, sources: int, sample_rate: int) -> Tensor:
        try:
            import pyroomacoustics as pra
        except ImportError:
            raise SettingError("simulated rooms need pyroomacoustics; pip install it") from None

        pra.random.seed(numpy=self.seed, libroom=self.seed)
        rate = max(sample_rate, 16000)  # its octave filters need room for a band at 4 kHz
        room = pra.ShoeBox(
            self.size,
            fs=rate,
            materials=pra.Material(self.absorption, 0.2),
            max_order=3,
            air_absorption=True,
        )
        room.set_ray_tracing(receiver_radius=max(0.5, min(self.size) / 10), n_rays=10_000)
        # Off the room's axes, where mirror-image sources would have the same response.
        x, y = 0.48 * self.size[0], 0.46 * self.size[1]
        for index in range(sources):
            angle = math.pi * (1 - (index + 0.5) / sources)
            room.add_source(
                [x + self.distance * math.cos(angle), y + self.distance * math.sin(angle), 1.1]
            )
        for index in range(self.microphones):
            room.add_microphone([x + 0.2 * (index - (self.microphones - 1) / 2), y, 1.5])
        room.compute_rir()
        found = [torch.from_numpy(rir).float() for microphone in room.rir for rir in microphone]
        responses = pad_sequence(found, True).unflatten(0, (-1, sources)).transpose(0, 1)
        return resample(responses, rate, sample_rate)


class MeasuredRoom(Room):
    """Responses from files.

    With one file, each of its channels is the position of one source. With a list, each file is
    one source's response at all microphones.
    """

    def __init__(self, path: str | os.PathLike[str] | Sequence[str]) -> None:
        self.paths = [path] if isinstance(path, str | os.PathLike) else list(path)

    def responses(self, sources: int, sample_rate: int) -> Tensor:
        found = []
        for path in self.paths:
            audio = read(path)
            if not audio.waveform.any(-1).all():
                raise InputError(f"{path}: a channel is silent, so it is no impulse response")
            found.append(resample(audio.waveform, audio.sample_rate, sample_rate))
        positions = list(found[0][:, None]) if len(found) == 1 else found
        if len({len(position) for position in positions}) > 1:
            raise InputError(
                f"{', '.join(map(str, self.paths))} differ in channels; make them alike"
            )
        if len(positions) < sources:
            message = f"{len(positions)} measured position(s) for {sources} sources: some share one"
            warnings.warn(message, TorchsepWarning, stacklevel=2)
        return pad_sequence([positions[i % len(positions)].T for i in range(sources)], True).mT


def reverberation_time(response: Tensor, sample_rate: int) -> Tensor:
    """RT60 in seconds of ``(..., time)``, from the fall of Schroeder's curve from −5 to −35 dB."""
    remaining = response.square().flip(-1).cumsum(-1).flip(-1)
    level = 10 * (remaining / remaining[..., :1]).log10()
    return 2 * ((level < -5) & (level >= -35)).sum(-1) / sample_rate
