import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchsep.audio import samba
from torchsep.audio.files.excerpts import ExcerptSampler


def sieved(levels, count):
    sampler = ExcerptSampler(count, 2)
    for level in levels:
        sampler.add(level * torch.tensor([1.0, -1.0]))
        assert len(sampler.held) <= 3 * count
    chosen = sampler.chosen()
    assert [float(own[0]) for own in chosen.values()] == pytest.approx([levels[i] for i in chosen])
    return list(chosen)


@given(st.integers(1, 700), st.integers(1, 16))
def test_excerpts_lie_near_even_steps(length, count):
    chosen, count = sieved([1] * length, count), min(count, length)
    assert len(chosen) == count
    for step, index in enumerate(chosen):
        assert abs(index - (step + 0.5) * length / count) <= max(1, 0.4 * length / count)


@given(st.integers(0, 200), st.integers(1, 40), st.integers(0, 200))
def test_a_short_piece_amid_long_hiss_gives_all_the_excerpts(before, music, after):
    chosen = sieved([0.01] * before + [1] * music + [0.01] * after, 16)
    assert len(chosen) == min(16, music)
    assert all(before <= index < before + music for index in chosen)


def test_silence_gives_excerpts_too():
    assert len(sieved([0] * 100, 4)) == 4


def test_a_player_who_enters_only_between_the_even_steps_is_heard_and_a_rest_is_not():
    low, high = samba(["surdo", "shaker"], seconds=1, sample_rate=8000)
    sampler = ExcerptSampler(8, 8000)
    for index in range(200):
        sampler.add(low * (0.2 if index in (51, 52) else 1) + 0.3 * high * (index in (101, 102)))
    chosen = sampler.chosen()
    assert len(chosen) == 8
    assert {101, 102} <= set(chosen)
    assert not {51, 52} & set(chosen)
