"""HTML pages that hold all they need, so they work offline and can be sent to someone."""

import base64
import html
import io
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import soundfile
import torch
from matplotlib.figure import Figure
from torch import Tensor

from torchsep.analysis.beats import Beats
from torchsep.audio.files.reading import Audio
from torchsep.audio.synthesis.tones import taps, tones
from torchsep.console import printable
from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.labels.notes import Notes
from torchsep.metrics import statistics
from torchsep.report import separation
from torchsep.report.analysis import plot_notes
from torchsep.report.style import colour
from torchsep.separation.parts import Parts
from torchsep.separation.stems import Stems

_PLAYER_RATE = 44100
_MOST_SCORED = 16  # channels in all sources, beyond which the windowed scores take too long


def separation_page(
    title: str,
    mixture: Audio,
    stems: Mapping[str, Tensor],
    *,
    references: Mapping[str, Tensor],
    scores: Sequence[Mapping[str, Any]],
    parts: Parts | None = None,
    notes: Notes | None = None,
    whole: bool = True,
    route: str | None = None,
) -> str:
    """A player for the mixture and its stems, with whatever else is known about them."""
    rate, signals = mixture.sample_rate, [mixture.waveform, *stems.values()]
    gain = 0.9 / max(1e-9, *(float(signal.abs().max()) for signal in signals))
    lanes = [
        _lane(
            name,
            index - 1,
            gain * signal,
            separation.plot_spectrogram(signal, rate, scale=signals[0]),
            rate,
        )
        for index, (name, signal) in enumerate(zip(["mixture", *stems], signals, strict=True))
    ]
    body = [f"<p>Route: {_text(route)}</p>"] if route else []
    body += _player(mixture, lanes, whole)
    if scores:
        body += [
            "<h2>Scores in dB</h2>",
            _table(list(scores[0]), [list(row.values()) for row in scores]),
        ]
        # In the order of the stems, so that each curve has its stem's colour.
        pairs = [(name, row["source"]) for name in stems for row in scores if row["stem"] == name]
        if pairs and len(pairs) * len(mixture.waveform) <= _MOST_SCORED:
            found, true = (
                torch.stack([stems[a] for a, _ in pairs]),
                torch.stack([references[b] for _, b in pairs]),
            )
            figure = separation.plot_scores(found, true, rate, [source for _, source in pairs])
            body.append(_image(figure, "Scores in windows of 500 ms"))
    if notes is not None:
        figure = plot_notes(
            mixture.waveform, rate, replace(notes, players=tuple(stems)[: len(notes.players)])
        )
        body += ["<h2>Notes</h2>", _image(figure, "The notes of each stem")]
    elif parts is not None:
        result = Stems(torch.stack(signals[1:]), tuple(stems), parts)
        heading = "Components" if whole else "Components, in the excerpts they were learned from"
        body += [f"<h2>{heading}</h2>", _image(separation.plot_components(result, rate), heading)]
        if separation.cost_curves(parts):
            body += ["<h2>Cost</h2>", _image(separation.plot_cost(result), "Cost by iteration")]
    return page(title, body)


def notes_page(
    title: str,
    recording: Audio,
    notes: Notes,
    *,
    reference: Notes | None = None,
    scores: Mapping[str, float] | None = None,
    whole: bool = True,
    beats: Beats | None = None,
) -> str:
    """A player for the recording, for each track on a plain synthesiser, and for a click."""
    waveform, rate = recording.waveform, recording.sample_rate
    tracks = notes.by_player()
    signals = {"recording": waveform} | {
        name: tones(own, waveform.shape[-1], rate)
        for name, own in (tracks or {"notes": notes}).items()
    }
    if notes.drums:
        signals["drums"] = taps(notes.drums.rows(), waveform.shape[-1], rate)
    if beats:
        each = zip(beats.times.tolist(), beats.positions.tolist(), strict=True)
        clicks = [(time, "bar" if place == 1 else "beat", 127) for time, place in each]
        signals["click"] = taps(clicks, waveform.shape[-1], rate)
    if reference is not None:
        signals["labels"] = tones(replace(reference, tuning=notes.tuning), waveform.shape[-1], rate)
    lanes = [
        _lane(
            name,
            (index - 1) % len(signals),
            min(0.5, 1.5 / len(signals)) * x / (x.abs().max() + 1e-9),
            separation.plot_spectrogram(x, rate),
            rate,
            muted=name in ("labels", "click"),
        )
        for index, (name, x) in enumerate(signals.items())
    ]
    body = _player(recording, lanes, whole)
    body += [
        "<h2>Notes</h2>",
        _image(plot_notes(waveform, rate, notes, reference=reference, beats=beats), "Notes"),
    ]
    if scores:
        body += [
            "<h2>Scores</h2>",
            _table([name.replace("_", " ") for name in scores], [list(scores.values())]),
        ]
    return page(title, body)


def index_page(
    title: str,
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    links: Sequence[str | None],
    figure: Figure | None = None,
) -> str:
    """A table that sorts by any column. Each row's first cell links to a relative path."""
    body = ["<p>Click a heading to sort by it.</p>", _table(header, rows, links)]
    return page(title, body + ([_image(figure, "Score by setting")] if figure else []))


def png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def _player(mixture: Audio, lanes: Sequence[str], whole: bool) -> list[str]:
    extent = f"{mixture.seconds:.1f} s" if whole else f"the first {mixture.seconds:.0f} s"
    left, width = separation.TIME_AXIS
    return [
        f"<p>{extent}, {mixture.sample_rate} Hz, {len(mixture.waveform)} channel(s).",
        "The player holds MP3 previews.</p>",
        '<div class="transport"><button id="play" disabled>Play</button>',
        '<input id="seek" type="range" min="0" max="1" step="any" value="0" aria-label="Position">',
        '<output id="clock">0.0 s</output></div>',
        f'<div style="--left:{left};--width:{width}">{"".join(lanes)}</div>',
    ]


def page(title: str, body: Sequence[str], script: str = "page") -> str:
    """The whole document, with the style sheet and the `script` of that name."""
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.css", f"{script}.js")
    )
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_text(title)} · torchsep</title><style>{style}</style>",
            f"<h1>{_text(title)}</h1>",
            *body,
            f"<script>{script}</script></html>\n",
        ]
    )


def _lane(
    name: str, stem: int, waveform: Tensor, figure: Figure, sample_rate: int, *, muted: bool = False
) -> str:
    """`stem` is -1 for the mixture."""
    shade = "#444" if stem < 0 else "#" + bytes(round(255 * c) for c in colour(stem)[:3]).hex()
    return (
        f'<section class="lane" style="--shade:{shade}" '
        f'data-audio="{_preview(waveform, sample_rate)}">'
        f'<header><h3>{_text(name)}</h3><button class="solo" aria-pressed="false">Solo</button>'
        f'<button class="mute" aria-pressed="{str(muted or stem < 0).lower()}">Mute</button>'
        '<label class="fader"><input type="range" min="-30" max="12" value="0" '
        f'aria-label="Level of {_text(name)}"><output></output></label>'
        f'</header><div class="view">{_image(figure, f"Spectrogram of {name}")}'
        '<div class="scrub"><i></i></div></div></section>'
    )


def _preview(waveform: Tensor, sample_rate: int) -> str:
    """Base64 of an MP3, which every browser decodes."""
    heard = waveform if len(waveform) <= 2 else downmix(waveform)
    file = io.BytesIO()
    soundfile.write(
        file, resample(heard, sample_rate, _PLAYER_RATE).T.numpy(), _PLAYER_RATE, format="MP3"
    )
    return base64.b64encode(file.getvalue()).decode()


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(png(figure)).decode()
    return f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">'


def _table(
    header: Sequence[str], rows: Sequence[Sequence[object]], links: Sequence[str | None] = ()
) -> str:
    def cell(value: object, link: str | None) -> str:
        number = isinstance(value, int | float) and not math.isnan(value)
        text = f"{value:.2f}" if isinstance(value, float) else _text("" if value is None else value)
        text = f'<a href="./{quote(os.fsencode(link))}">{text}</a>' if link else text
        return (
            f'<td data-value="{value}">{text}</td>'.replace('"inf"', '"1e999"')
            if number
            else f"<td>{text}</td>"
        )

    titles = "".join(
        f"<th><button>{_text(statistics.title(name).removesuffix(' (dB)'))}</button></th>"
        for name in header
    )
    lines = [
        "<tr>" + "".join(cell(value, None if i else link) for i, value in enumerate(row)) + "</tr>"
        for row, link in zip(rows, links or [None] * len(rows), strict=True)
    ]
    return f"<table><thead><tr>{titles}</tr></thead><tbody>{''.join(lines)}</tbody></table>"


def _text(value: object) -> str:
    return html.escape(printable(value))
