"""The rooms, microphones and codecs that the default classifier learns through."""

from random import Random

import torch
from torch.testing import assert_close

from torchsep.training.augment import MICROPHONE, ROOM, Codec, rerecord, speed
from torchsep.training.classification.naming import cropped


def test_each_row_gets_its_own_noise_and_keeps_its_tone(device):
    tone = torch.sin(2 * torch.pi * 1000 / 16000 * torch.arange(16000.0, device=device))

    def heard(level):
        generator = torch.Generator(device).manual_seed(0)
        return MICROPHONE(level * tone.expand(64, -1), 16000, generator)

    power = torch.fft.rfft(heard(1)).abs().square()
    shares = power[:, 1000] / power.sum(1)
    assert 0.5 < shares.min() < 0.95
    assert shares.max() > 0.999
    assert_close(heard(1).square().mean(1), torch.ones(64, device=device))
    assert_close(heard(1e-3), heard(1), rtol=0, atol=1e-4)


def test_a_click_stays_in_place_and_most_rooms_give_it_a_tail(device):
    clicks = torch.zeros(64, 16000, device=device)
    clicks[:, 4000] = 1
    heard = ROOM(clicks, 16000, torch.Generator(device).manual_seed(0))
    assert (heard.abs().argmax(1) == 4000).all()
    before, after = heard[:, :3800].square().mean(1), heard[:, 4500:5500].square().mean(1)
    assert 0.4 < (after > 5 * before + 1e-4).float().mean() < 0.8


def test_a_codecs_noise_follows_the_sound(device):
    generator = torch.Generator(device).manual_seed(0)
    sound = torch.randn(16, 16000, device=device, generator=generator)
    sound[:, 8000:] *= 1e-3
    error = Codec()(sound, 16000, generator) - sound
    for part in (slice(7000), slice(9000, None)):
        shares = error[:, part].norm(dim=1) / sound[:, part].norm(dim=1)
        assert 0.02 < shares.min() < shares.max() < 0.35


def test_each_row_is_played_at_its_own_speed(device):
    def tone(samples):
        return torch.sin(2 * torch.pi / 16 * samples)

    time, speeds = torch.arange(4000.0, device=device), torch.tensor([0.75, 1, 1.25], device=device)
    played = speed(tone(time).expand(3, -1), speeds, 4000)
    expected = tone(time * speeds[:, None])
    assert_close(played[:, 100:3000], expected[:, 100:3000], rtol=0, atol=0.005)
    assert not played[2, 3210:].any()


def test_a_tone_that_would_rise_past_half_the_rate_is_taken_out(device):
    tone = torch.sin(0.9 * torch.pi * torch.arange(4000.0, device=device)).expand(2, 2, -1)
    played = speed(tone, torch.tensor([[1.0], [1.25]], device=device), 3000)[..., 500:]
    assert played[0].std() > 0.6 > 0.01 > played[1].std()


def test_a_batch_is_recorded_anew_within_a_semitone_and_in_sixteen_bits(device):
    tone = torch.sin(2 * torch.pi * 1000 / 16000 * torch.arange(16000.0, device=device))
    heard = rerecord(tone.expand(12, 2, -1), 16000, Random(0))
    hertz = torch.fft.rfft(heard[:, 0]).abs().argmax(1)
    assert 943 <= hertz.min() < 985
    assert 1015 < hertz.max() <= 1060
    assert heard.shape == (12, 2, 16000)
    assert not (heard * 2**15).frac().any()


def test_a_cropped_map_is_one_stretch_that_holds_its_sound_anywhere(device):
    frames = torch.arange(64.0, device=device)
    maps = torch.stack([-100 * (frames - at).abs() for at in (0, 30, 63)]).repeat(1000, 1)
    crops = cropped(torch.stack([maps, (frames - 1000).expand_as(maps)], -1), 16)
    assert crops.shape == (3000, 16, 2)
    assert (crops[..., 1].diff() == 1).all()
    loudest, places = crops[..., 0].max(1)
    assert (loudest == 0).all()
    assert [len(places[row::3].unique()) for row in range(3)] == [1, 16, 1]
