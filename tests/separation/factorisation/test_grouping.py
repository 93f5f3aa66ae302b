import pytest
import torch
from scipy.cluster.hierarchy import fcluster, ward
from torch.testing import assert_close

import torchsep
from torchsep import SettingError
from torchsep.audio import mix, read, samba
from torchsep.dsp import STFT
from torchsep.dsp.spatial import stereo_wiener
from torchsep.metrics import si_sdr
from torchsep.separation.factorisation.grouping import agglomerate


def best(stems, sources):
    return si_sdr(stems.audio[:, None], sources).amax(0)


def test_agglomeration_is_wards():
    points = torch.randn(2, 12, 3, dtype=torch.float64)
    groups = agglomerate(points @ points.mT, torch.ones(2, 12, dtype=torch.float64), 4)[4]
    for own, item in zip(groups, points, strict=True):
        labels = torch.from_numpy(fcluster(ward(item), 4, "maxclust"))
        assert (own.T @ own).bool().equal(labels[:, None] == labels)


@pytest.mark.parametrize("rate", [16000, 44100, 96000])
def test_auto_separates_a_trio_at_any_rate(rate):
    sources = samba(["surdo", "agogo", "shaker"], seconds=5, sample_rate=rate)
    ours, plain = (
        best(torchsep.separate(sources.sum(0), rate, m, 3), sources) for m in ("auto", "nmf")
    )
    assert ours.min() > 7
    assert ours.mean() > plain.mean() + 3


def test_auto_counts_each_item_of_a_batch():
    sources = samba(["surdo", "agogo", "shaker"], seconds=6, sample_rate=22050)
    mixtures = torch.stack([sources[[0, 2]].sum(0), sources.sum(0)])
    stems = torchsep.separate(mixtures, 22050, sources="auto")
    assert stems.audio.flatten(2).abs().amax(2).gt(1e-6).tolist() == [
        [True, True, False],
        [True] * 3,
    ]
    assert_close(stems.audio.sum(1), mixtures)
    with pytest.raises(SettingError, match="needs grouping=learned"):
        torchsep.separate(mixtures, 22050, sources="auto", grouping="timbre")


def test_channel_cues_help():
    solos = samba(["tamborim", "agogo", "surdo"], seconds=5, sample_rate=22050)
    panned = mix(list(solos), pan=[-0.7, 0.7, 0])
    mono, stereo = (best(torchsep.separate(s.sum(0), 22050, sources=3), s) for s in (solos, panned))
    assert stereo.mean() > mono.mean() + 1


def test_the_stereo_filter_cancels_what_masks_cannot():
    stft, gate = STFT(256, 64), torch.arange(16000)
    noises = torch.randn(2, 1, 16000) * torch.stack([gate < 12000, gate > 4000])[:, None]
    sources = noises * torch.tensor([[1, 0.2], [0.3, -1]])[..., None]
    power = stft(noises[:, 0]).abs().square().mean(-2, keepdim=True).expand(-1, 129, -1)
    masks, mixture = power / power.sum(0), stft(sources.sum(0))
    parts = stereo_wiener(masks, mixture)
    assert_close(parts.sum(0), mixture, rtol=0, atol=1e-3)
    masked, filtered = (
        si_sdr(stft.inverse(x, length=16000), sources) for x in (masks[:, None] * mixture, parts)
    )
    assert (filtered > masked + 10).all()


def test_the_stereo_filter_is_the_masks_where_the_channels_are_alike():
    mixture = torch.randn(1, 9, 30, dtype=torch.complex128).expand(2, -1, -1)
    masks = torch.rand(3, 9, 30, dtype=torch.float64).softmax(0)
    assert_close(stereo_wiener(masks, mixture), masks[:, None] * mixture)


def test_auto_keeps_its_score_on_an_unseen_real_trio(shared):
    takes = [next(shared.glob(f"percussion/*/{take}-*")) for take in ("0117", "0276", "0132")]
    sources = mix([read(take).waveform[:, : 12 * 44100] for take in takes])
    assert best(torchsep.separate(sources.sum(0), 44100, sources=3), sources).mean() > 9


def test_drums_beats_plain_median_filtering_on_a_band(shared):
    drums, *others = (
        read(shared / "band/country1" / f"{n}.flac").waveform for n in ("drums", "bass", "guitar")
    )
    sources = mix([sum(others), drums])
    ours, plain = (
        si_sdr(torchsep.separate(sources.sum(0), 44100, m).audio, sources)
        for m in ("drums", "hpss")
    )
    assert (ours > plain + 1).all()
