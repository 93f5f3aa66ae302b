import pytest
import torch

from torchsep.analysis import CQTSpectra, FanChirpSpectra, LogFlux, SpectralFlux, STFTSpectra
from torchsep.audio import read
from torchsep.metrics import onset_scores
from torchsep.metrics.events import merge_onsets

TIMES = [0.2, 0.55, 0.7, 1.3, 1.62]


def strokes(rate=22050):
    t = torch.arange(2 * rate) / rate
    envelope = sum((t >= at) * torch.exp(-40 * (t - at).abs()) for at in TIMES)
    return (envelope + 3e-3 * t) * torch.randn(1, len(t))


@pytest.mark.parametrize("detector", [LogFlux(), LogFlux(median=10)])
@pytest.mark.parametrize("rate", [8000, 22050, 96000])
def test_strokes_are_found_at_any_rate(detector, rate, device):
    found = detector(strokes(rate).to(device), rate).seconds()
    assert onset_scores(found.cpu(), TIMES).f_measure == 1


def test_the_published_flux_follows_its_formula():
    detector = SpectralFlux()
    onsets, magnitude = detector(x := strokes(), 22050), detector.representation(x, 22050).magnitude
    flux = magnitude.diff().clamp_min(0).sum(0)
    assert torch.allclose(onsets.strength[1:], flux / flux.max())
    assert onsets.seconds().diff().min() >= 0.033
    assert onset_scores(onsets.seconds(), TIMES).recall == 1


@pytest.mark.parametrize("representation", [STFTSpectra(), CQTSpectra(), FanChirpSpectra()])
def test_a_batch_equals_a_loop_at_any_level_and_silence_has_none(representation):
    x, detector = strokes(), LogFlux(representation)
    onsets = detector(torch.stack([0 * x, 1e-4 * x]), 22050)
    assert not onsets.peaks[0].any()
    assert onsets.seconds(1).equal(detector(x, 22050).seconds())
    assert onset_scores(onsets.seconds(1), TIMES).recall == 1


def test_tied_notes_with_vibrato_have_one_onset_each():
    t = torch.arange(3 * 22050).double() / 22050
    semitones = 2 * (t > 1) + 3 * (t > 2) + 0.3 * torch.sin(2 * torch.pi * 5.5 * t)
    phase = 2 * torch.pi * (262 * 2 ** (semitones / 12)).cumsum(0) / 22050
    x = sum(torch.sin(h * phase) / h**2 for h in range(1, 9)) * (t / 0.03).clamp_max(1)
    assert onset_scores(LogFlux()(x[None], 22050).seconds(), [0, 1, 2]).f_measure == 1


def test_the_shared_drums_reach_their_target(shared):
    scores = []
    for song in (shared / "band").iterdir():
        lines = (song / "drums.onsets.tsv").read_text().splitlines()
        labels = merge_onsets([float(line.split()[0]) for line in lines], 0.03)
        found = LogFlux()(read(song / "drums.flac").waveform, 44100).seconds()
        scores.append(onset_scores(found, labels).f_measure)
    assert sum(scores) / len(scores) > 0.95
