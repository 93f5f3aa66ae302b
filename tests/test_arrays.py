"""Every public function takes arrays as soundfile, scipy and museval give them."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep import InputError, analysis, audio, dsp, factor, metrics, separation

RATE = np.int64(8000)
PCM = (audio.samba(["agogo", "surdo"], seconds=1, sample_rate=8000)[:, 0].numpy() * 30000).astype(
    np.int16
)
FLOATS = torch.from_numpy(PCM / np.float32(32768))
CALLS = {
    "separate": lambda x: torchsep.separate(x, RATE, "nmf", np.int64(2), seed=np.int32(1)).audio,
    "onsets": lambda x: torchsep.onsets(x, RATE).strength,
    "pitch": lambda x: torchsep.pitch(x, RATE, voices=np.int64(1)).hertz,
    "transcribe": lambda x: torchsep.transcribe(x, RATE).onset,
    "classify": lambda x: torchsep.classify(x, RATE).probabilities,
    "median": lambda x: separation.Median()(x, RATE).audio,
    "melody": lambda x: analysis.Melody()(x, RATE).salience,
    "spectra": lambda x: analysis.STFTSpectra()(x, RATE).magnitude,
    "stft": dsp.STFT(np.int64(256), np.int64(64)),
    "cqt": dsp.CQT(RATE, f_min=500),
    "octave": dsp.OctaveBank(np.int64(3)),
    "mix": lambda x: audio.mix([x, x], gains=np.array([0.0, -6.0])),
    "bss_eval": lambda x: (
        metrics.bss_eval(
            x[None] // 2 if x.dtype == np.int16 else (x[None] * 16384).floor() / 32768,
            x[None],
            RATE,
            RATE,
            taps=8,
        ).sdr
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_integer_pcm_is_scaled_and_a_transposed_array_is_named(name):
    assert_close(CALLS[name](PCM), CALLS[name](FLOATS))
    with pytest.raises(InputError, match=r"8000, 2\).*transpose"):
        CALLS[name](PCM.T)


@pytest.mark.parametrize(
    "module",
    [factor.NMF(2, iterations=3), dsp.HPSS(3, 3), dsp.MedianFilter(3), dsp.WienerMasks(dim=0)],
)
def test_arrays_in_any_memory_layout(module):
    x = np.random.default_rng(0).random((9, 12), np.float32)
    awkward = x[::-1].astype(">f4")[::-1]
    awkward.flags.writeable = False
    found, expected = module(awkward), module(torch.from_numpy(x))
    assert_close(
        *(
            own if torch.is_tensor(own) else next(iter(vars(own).values()))
            for own in (found, expected)
        )
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32])
def test_pcm_is_scored_and_written_as_what_it_stands_for(tmp_path, dtype):
    half = 2 ** (8 * np.dtype(dtype).itemsize - 1)
    pcm = (FLOATS[0].double().numpy() * half + half * (dtype == np.uint8)).round().astype(dtype)
    assert metrics.si_sdr(pcm, FLOATS[0].numpy()) > 20
    audio.write(tmp_path / "a.flac", pcm, RATE)
    assert_close(audio.read(tmp_path / "a.flac").waveform, FLOATS[:1], rtol=0, atol=1e-2)


def test_a_transposed_array_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match=r"\(8000, 2\).*transpose"):
        audio.write(tmp_path / "a.wav", PCM.T, RATE)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_factorisation_under_autocast_is_the_float32_one(dtype):
    x, model = (1000 * torch.rand(200, 300) ** 8).requires_grad_(), factor.NMF(4, 2, 20)
    with torch.autocast("cpu", dtype):
        found = model(x).reconstruct()
    assert_close(found, model(x).reconstruct())
    assert torch.autograd.grad(found.sum(), x)[0].isfinite().all()
