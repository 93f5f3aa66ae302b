"""Make the stream that the settings describe."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsep import config
from torchsep.arrays import MAX_CHANNELS, entrance
from torchsep.audio.files.reading import RATES, read
from torchsep.audio.files.tracks import audio_files
from torchsep.audio.waveforms import check_waveform
from torchsep.dsp.resample import resample
from torchsep.dsp.stft import Framing
from torchsep.errors import InputError, SettingError, check_count
from torchsep.filenames import distinct
from torchsep.kernels.devices import choose_device
from torchsep.networks.checkpoint import Model, load
from torchsep.networks.dictionary import Dictionary
from torchsep.networks.live import LiveNetwork
from torchsep.separation.live.splitter import Splitter
from torchsep.separation.live.splitters import Neural, PastMedian, Templates
from torchsep.separation.live.stream import Stream
from torchsep.separation.median import Median
from torchsep.separation.methods import build_pipeline, build_separator
from torchsep.separation.naming import Selection
from torchsep.separation.neural.informed import Supervised
from torchsep.separation.parts import source_names
from torchsep.separation.stems import separated
from torchsep.urls import as_path

_FOR_FILES = {"format", "bits", "bitrate", "report", "save_components", "files", "shard", "dry_run"}


@entrance("learn")
def stream(
    sample_rate: int,
    channels: int = 2,
    *,
    learn: Any = None,
    overrides: Sequence[str] = (),
    **settings: Any,
) -> Stream:
    """A separator for live sound. By default it gives a song's four stems.

    Args:
        sample_rate: In hertz.
        channels: Of each block.
        learn: A few seconds of the group, as ``(channel, time)`` or a file, which is separated
            into `sources` stems to learn from. Or solos: a dict by name, a list or a folder.
        overrides: Hydra overrides for nested keys, such as ``["templates.rank=8"]``.
        **settings: Other keys of ``torchsep stream``, such as ``method="hpss"`` or ``checkpoint``.

    Example:
        >>> live = stream(44100, 1, method="hpss")
        >>> live.names, live.latency, live(torch.zeros(1, 256)).shape
        (('harmonic', 'percussive'), 2047, torch.Size([2, 1, 256]))
    """
    chosen = config.for_command(
        "stream", config.compose("stream", settings, overrides), settings, overrides
    )
    return build_stream(chosen | {"learn": learn}, sample_rate, channels)


def build_stream(settings: Mapping[str, Any], sample_rate: int, channels: int) -> Stream:
    """The one for the settings of ``torchsep stream``."""
    check_count("sample_rate", sample_rate, *RATES)
    check_count("channels", channels, 1, MAX_CHANNELS)
    if unused := sorted(_FOR_FILES & set(settings["given"]["keys"])):
        raise SettingError(f"a stream takes no {unused[0]}; that is for torchsep separate")
    selection = Selection.of(settings["keep"], settings["remix"])
    with torch.no_grad():
        splitter = _splitter(settings, sample_rate)
    device = None if settings["device"] == "auto" else choose_device(settings["device"])
    return Stream(splitter, selection.among(splitter.names)(splitter.names, None), channels, device)


def _splitter(settings: Mapping[str, Any], rate: int) -> Splitter:
    own, method = settings["templates"], settings["given"]["groups"].get("method", "auto")

    def templates(names: Sequence[str], framing: Framing) -> Templates:
        return Templates(names, rate, framing(rate).n_fft, own["iterations"])

    if settings["learn"] is not None:
        solos = _solos(settings["learn"], settings, rate)
        made = templates(list(solos), Framing(seconds=own["seconds"]))
        return made.learn(list(solos.values()), own["rank"], settings["seed"])
    if method == "hpss" and isinstance(median := build_separator(settings), Median):
        return PastMedian(median, rate)
    if method not in ("auto", "song", "supervised"):
        raise SettingError(
            f"method={method} cannot run live; use hpss, or give it a rehearsal in learn"
        )
    informed = method == "supervised" or settings["instruments"]
    shipped = "percussion_dictionary" if informed else "song_live"
    model = load(settings["checkpoint"] or shipped, Model)
    if isinstance(model, Dictionary):
        names = settings["instruments"] or model.instruments
        chosen = Supervised(model, instruments=names)
        splitter: Splitter = templates(chosen.names, model.framing).adopt(
            model, model.indices(names)
        )
    elif isinstance(model, LiveNetwork) and not informed:
        splitter = Neural(model, rate)
    else:
        raise InputError(
            f"{model.path} is of kind {model.kind}; a stream takes a dictionary, or without "
            "instruments a network from torchsep train model=stems model.lookahead=1"
        )
    if "sources" in settings["given"]["keys"] and settings["sources"] != len(splitter.names):
        raise SettingError("to find that many sources, a stream needs a rehearsal in learn")
    return splitter


def _solos(learn: Any, settings: Mapping[str, Any], rate: int) -> dict[str, Tensor]:
    """Each stem alone, by name. A rehearsal is separated first, as `torchsep.separate` would."""
    if isinstance(learn, str | os.PathLike) and as_path(learn).is_dir():
        learn = audio_files(as_path(learn))
    if isinstance(learn, list | tuple):
        names = zip(learn, source_names(len(learn)), strict=True)
        called = (name if isinstance(own, Tensor) else Path(own).stem for own, name in names)
        learn = dict(zip(distinct(list(called)), learn, strict=True))
    if isinstance(learn, Mapping):
        if len(learn) < 2:
            raise SettingError("learn takes a solo for each of two stems or more, or one rehearsal")
        return {str(name): _sound(own, rate) for name, own in learn.items()}
    pipeline = build_pipeline({**settings, "keep": None, "remix": None})
    stems = separated(pipeline, _sound(learn, rate), rate, None)
    return dict(zip(stems.names, stems.audio, strict=True))


def _sound(given: Any, rate: int) -> Tensor:
    if isinstance(given, Tensor):
        name, waveform = "learn", check_waveform(given, rate).cpu()
    else:
        name, audio = str(given), read(given)
        waveform = resample(audio.waveform, audio.sample_rate, rate)
    if waveform.ndim > 2:
        raise InputError(
            "learn takes one rehearsal as (channel, time); give solos in a list or a dict"
        )
    if not waveform.any():
        raise InputError(f"{name} is silent, so nothing can be learned from it")
    return waveform
