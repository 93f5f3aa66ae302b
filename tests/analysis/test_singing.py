"""The vocal network, as the melody tracker and as a separator."""

import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep.analysis import Melody
from torchsep.audio import read
from torchsep.dsp.resample import resample
from torchsep.labels.events import read_pitch
from torchsep.metrics import pitch_scores, si_sdr
from torchsep.networks import load
from torchsep.networks.vocals import cues


@pytest.fixture(scope="module")
def song(shared):
    """A singer and a band that the network never heard, equally loud, at 44.1 kHz."""
    voice = read(shared / "voice/vocadito_1.flac").waveform[:, : 10 * 44100]
    band = sum(
        read(shared / f"band/reggae/{name}.flac").waveform[:, : 10 * 44100]
        for name in ("bass", "drums", "guitar")
    )
    return torch.stack([0.1 * voice / voice.std(), 0.1 * band / band.std()])


def test_the_melody_follows_the_singer_and_rests_with_her(shared, song):
    found = torchsep.pitch(song.sum(0), 44100, tracker="melody")
    times, hertz = read_pitch(shared / "voice/vocadito_1.f0.csv", 60)
    scores = pitch_scores(found.times, found.hertz[0], times[times < 10], hertz[times < 10])
    assert scores.raw_pitch_accuracy > 0.84
    assert scores.overall_accuracy > 0.8


def test_the_voice_comes_out_with_its_highs_and_an_instrumental_leaves_none(song):
    stems = torchsep.separate(torch.stack([song.sum(0), song[1]]), 44100, "vocals").audio
    assert si_sdr(stems[0], song).min() > 7.5
    assert stems[1, 0].norm() < 0.1 * song[1].norm()

    def highs(x):
        return x - resample(resample(x, 44100, 16000), 16000, 44100)[..., : x.shape[-1]]

    own = highs(song[0]).flatten()
    shares = highs(stems[0]).flatten(1) @ own / (own @ own)
    assert shares[0] > 0.85 > 0.15 > shares[1]


def test_a_band_that_sits_apart_is_easier_to_remove(song):
    wide = song * torch.tensor([[1, 1], [0.3, 1.4]])[..., None]
    mono, stereo = (
        si_sdr(torchsep.separate(x.sum(0), 44100, "vocals").audio, x).mean() for x in (song, wide)
    )
    assert stereo > mono + 2


def test_a_vibrato_is_followed_to_a_few_cents():
    time = torch.arange(32000) / 16000
    hertz = 233 * 2 ** (0.4 * torch.sin(2 * torch.pi * 5 * time) / 12)
    phase = 2 * torch.pi * hertz.double().cumsum(0) / 16000
    vowel = sum(torch.sin(n * phase) / (1 + abs(n - 3)) ** 1.5 for n in range(1, 15)).float()
    found = Melody(threshold=0)(vowel, 16000).hertz[0, 20:180]
    assert (1200 * (found / hertz[::160][20:180]).log2()).abs().median() < 4


def test_silence_has_no_melody():
    assert not torchsep.pitch(torch.zeros(16000), 16000, tracker="melody").hertz.any()


def test_stretches_give_what_one_call_does():
    network = load("vocals")
    spectrogram = network.framing(8000)(torch.randn(1, 1, 170_000))
    assert spectrogram.shape[-1] > 16 * network.reach
    assert_close(
        network.hear(spectrogram)[1], network(cues(spectrogram)).pitch, rtol=1e-3, atol=1e-3
    )
