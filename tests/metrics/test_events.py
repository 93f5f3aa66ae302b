import mir_eval
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from torchsep.metrics import onset_scores, pitch_scores

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
times = st.lists(st.integers(0, 100).map(lambda n: n / 100), max_size=20).map(sorted).map(np.array)


@given(times, times)
def test_onset_scores_equal_mir_evals(estimate, reference):
    f_measure, precision, recall = mir_eval.onset.f_measure(reference, estimate)
    assert list(vars(onset_scores(estimate, reference)).values()) == pytest.approx(
        [precision, recall, f_measure]
    )


@given(st.integers(0, 999), st.sampled_from([0.01, 0.0058, 0.023]), st.sampled_from([0, 0.03]))
def test_pitch_scores_equal_mir_evals(seed, step, start):
    rng = np.random.default_rng(seed)
    curves = [
        (at, 220 * 2 ** rng.normal(0, 0.04, len(at)) * (rng.random(len(at)) > 0.3))
        for at in (np.arange(100) * 0.01, start + np.arange(100) * step)
    ]
    expected = mir_eval.melody.evaluate(*curves[1], *curves[0])
    for name, value in vars(pitch_scores(*curves[0], *curves[1])).items():
        assert value == pytest.approx(expected[name.replace("_", " ").title()])
