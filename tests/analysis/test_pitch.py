import itertools

import pytest
import torch

from torchsep.analysis import CQTSpectra, FanChirpSpectra, HarmonicPitch, PeakPitch
from torchsep.audio import read
from torchsep.features.pitch import best_path
from torchsep.labels.events import read_pitch
from torchsep.metrics import pitch_scores


def note(hertz, rate=22050, harmonics=range(1, 9)):
    t = torch.arange(rate).double() / rate
    partials = (
        torch.sin(2 * torch.pi * h * hertz * t) / h for h in harmonics if h * hertz < rate / 2
    )
    return sum(partials).float()[None] + 1e-3 * torch.randn(rate)


def cents(pitch, hertz):
    return (1200 * (pitch.hertz[..., 25:75].cpu() / hertz).log2()).abs().max()


@pytest.mark.parametrize("hertz", [32.7, 41.9, 113.3, 452.0, 2140.0])
@pytest.mark.parametrize("rate", [8000, 48000])
def test_any_tuning_from_contrabass_to_flute(hertz, rate, device):
    assert cents(HarmonicPitch()(note(hertz, rate).to(device), rate), hertz) < 8


@pytest.mark.parametrize("harmonics", [[1], [2, 3, 4, 5, 6, 7], [1, 3, 5, 7]])
def test_pure_hollow_and_rootless_tones(harmonics):
    assert cents(HarmonicPitch()(note(196, harmonics=harmonics), 22050), 196) < 15


@pytest.mark.parametrize(
    "tracker",
    [
        HarmonicPitch(CQTSpectra(sample_rate=16000)),
        HarmonicPitch(FanChirpSpectra(sample_rate=16000), median=10),
        PeakPitch(),
        PeakPitch(salience="harmonic_sum", median=10),
    ],
)
def test_every_representation_and_salience_in_a_batch(tracker):
    pitch = tracker(torch.stack([note(220), 1e-4 * note(329.63)]), 22050)
    assert cents(pitch, torch.tensor([220, 329.63])[:, None, None]) < 15
    assert not tracker(torch.zeros(1, 500), 22050).hertz.any()


def test_silence_and_noise_are_unvoiced():
    x = torch.cat([torch.zeros(1, 22050), note(220), 0.3 * torch.randn(1, 22050)], -1)
    hertz = HarmonicPitch()(x, 22050).hertz[0]
    assert hertz[105:195].all()
    assert not hertz[:90].any()
    assert not hertz[215:].any()


def test_two_voices():
    pitch = HarmonicPitch(voices=3)(note(196) + note(311), 22050)
    assert not pitch.hertz[2, 25:75].any()
    found = pitch.hertz[:2, 25:75].sort(0).values
    assert (1200 * (found / torch.tensor([[196], [311]])).log2()).abs().max() < 50


def test_the_path_is_the_best_of_all():
    scores = torch.rand(5, 4, dtype=torch.float64)

    def total(path):
        moves = sum(min(0.2 * abs(a - b), 0.5) for a, b in itertools.pairwise(path))
        return scores[range(5), path].sum() - moves

    best = max(itertools.product(range(4), repeat=5), key=total)
    assert tuple(best_path(scores, step_cost=0.2, leap_cost=0.5).argmax(-1).tolist()) == best


def test_the_shared_vocals_reach_their_target(shared):
    scores = []
    for path in (shared / "band").glob("*/vocals.flac"):
        audio = read(path)
        pitch = HarmonicPitch()(audio.waveform, audio.sample_rate)
        labels = read_pitch(path.with_suffix(".f0.csv"), audio.seconds)
        scores.append(pitch_scores(pitch.times, pitch.hertz[0], *labels).raw_pitch_accuracy)
    assert sum(scores) / len(scores) > 0.93
