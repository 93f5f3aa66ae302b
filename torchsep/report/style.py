"""What all plots share: the canvas, the colours and the spectrogram."""

import warnings
from collections.abc import Sequence

import matplotlib
import torch
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter
from torch import Tensor
from torch.nn.functional import adaptive_max_pool1d

from torchsep.arrays import as_waveform
from torchsep.dsp.scales import LogFrequency
from torchsep.dsp.stft import Framing

RANGE_DB = 70
_COLUMNS = 1500

# A name may be in any script. A box for a missing glyph is no reason to warn.
warnings.filterwarnings("ignore", "Glyph .* missing from")


def canvas(width: float, height: float) -> Figure:
    """A figure that pyplot does not track, so it needs no display and no closing."""
    return Figure((width, height), dpi=110, layout="constrained")


def colour(index: int) -> tuple[float, float, float, float]:
    return matplotlib.colormaps["tab10"](index % 10)


def literal(text: object) -> str:
    """`text` as matplotlib shows it unchanged, even with dollar signs or a leading underscore."""
    shown = "".join(c if c.isprintable() else "?" for c in str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def decibels(waveform: Tensor, sample_rate: int) -> Tensor:
    """The level of ``(channel, time)`` in log-spaced bands, no wider than a screen."""
    magnitude = (
        Framing()(sample_rate).magnitude(as_waveform(waveform).detach().cpu().float()).mean(0)
    )
    weights = _scale()(magnitude, sample_rate)
    bands = weights / weights.sum(-1, keepdim=True) @ magnitude
    return 20 * (adaptive_max_pool1d(bands, min(_COLUMNS, bands.shape[-1])) + 1e-12).log10()


def draw_spectrogram(
    axes: Axes, levels: Tensor, sample_rate: int, seconds: float, top: float, colours: str = "magma"
) -> QuadMesh:
    """Draw what `decibels` gave, in dB below `top`."""
    times, hertz = (
        torch.linspace(0, seconds, levels.shape[-1]),
        _scale().centres(sample_rate, levels),
    )
    mesh = axes.pcolormesh(
        times.numpy(),
        hertz.numpy(),
        (levels - max(top, -150)).numpy(),
        vmin=-RANGE_DB,
        vmax=0,
        cmap=colours,
        rasterized=True,
    )
    axes.set(yscale="log", ylabel="Hz", xlim=(0, seconds))
    hertz_ticks(axes.yaxis, hertz[0].item(), hertz[-1].item())
    return mesh


def hertz_ticks(
    axis: "matplotlib.axis.Axis",
    low: float,
    high: float,
    ticks: Sequence[int] = (50, 100, 200, 500, 1000, 2000, 5000, 10000),
) -> None:
    axis.set_ticks([tick for tick in ticks if low <= tick <= high])
    axis.set_major_formatter(EngFormatter(sep=""))
    axis.set_minor_formatter(NullFormatter())


def _scale() -> LogFrequency:
    return LogFrequency(f_min=28, bins_per_octave=24)
