import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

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


@given(st.integers(0, 500), st.integers(1, 40), st.integers(0, 500))
def test_a_short_piece_amid_long_hiss_gives_all_the_excerpts(before, music, after):
    chosen = sieved([0.01] * before + [1] * music + [0.01] * after, 16)
    assert len(chosen) == min(16, music)
    assert all(before <= index < before + music for index in chosen)


def test_silence_gives_excerpts_too():
    assert len(sieved([0] * 100, 4)) == 4
