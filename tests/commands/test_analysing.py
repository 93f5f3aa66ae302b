from pathlib import Path

import mir_eval
import pytest
import torch

from torchsep import config
from torchsep.audio import write


@pytest.fixture
def tune(tmp_path):
    """Half a second of silence, then A3."""
    t = torch.arange(24000) / 16000
    (tmp_path / "in").mkdir()
    tone = sum(torch.sin(2 * torch.pi * 220 * h * t) / h for h in range(1, 9)) * (t > 0.5)
    write(tmp_path / "in" / "a.wav", 0.3 * tone[None], 16000)
    return tmp_path / "in" / "a.wav"


def test_onsets_load_in_mir_eval_and_are_scored_and_plotted(cli, tune):
    Path("marcações, 1.txt").write_bytes("Tempo;Nota\r\n0,5;lá\r\n1,2;nada\r\n".encode("utf-16"))
    run = cli("onsets", tune, "reference=marcações, 1.txt", "plot=true")
    assert mir_eval.io.load_events("out/a.onsets.txt") == pytest.approx([0.5], abs=0.02)
    assert run.out.split()[-3:] == ["1.000", "0.500", "0.667"]
    assert Path("out/a.onsets.png").read_bytes().startswith(b"\x89PNG")


def test_pitch_loads_in_mir_eval_and_finds_its_labels_in_a_folder(cli, tune):
    tune.with_suffix(".f0.csv").write_text("".join(f"{n / 100},220\n" for n in range(55, 145)))
    write(tune.with_name("b.wav"), torch.zeros(1, 99), 8000)
    run = cli("pitch", "in", "reference=in", "plot=true", status=1)
    assert "b.wav: no labels" in run.err
    assert run.out.split()[-4:-2] == ["1.000", "1.000"]
    times, hertz = mir_eval.io.load_time_series("out/a.f0.csv", ",")
    assert (times[100], hertz[10]) == (1, 0)
    assert hertz[100] == pytest.approx(220, abs=1)


def test_several_voices_load_as_multipitch(cli, tune):
    cli("pitch", tune, "voices=2")
    times, pitches = mir_eval.io.load_ragged_time_series("out/a.f0.csv", delimiter=",")
    mir_eval.multipitch.validate(times, pitches, times, pitches)
    assert [len(pitches[10]), len(pitches[100])] == [0, 1]


@pytest.mark.parametrize("representation", config.choices("representation"))
def test_the_published_presets_run_on_each_representation(cli, tune, representation):
    settings = [tune, f"representation={representation}"]
    cli("onsets", *settings, "detector=published")
    cli("pitch", *settings, "tracker=published", "tracker.salience=harmonic_sum")
    assert min(abs(mir_eval.io.load_events("out/a.onsets.txt") - 0.5)) < 0.05
    assert mir_eval.io.load_time_series("out/a.f0.csv", ",")[1][100] == pytest.approx(220, abs=2)


def test_scores_are_written_and_no_earlier_ones_are_lost(cli, take):
    Path("take.onsets.txt").write_text("0.05\n")
    Path("take.f0.csv").write_text("0.1,220\n0.11,220\n")
    for _ in range(2):
        cli("onsets", take, "reference=.")
        cli("pitch", take, "reference=.")
    assert Path("out/scores.csv").read_text().startswith("file,precision,recall,f_measure\ntake,")
    assert Path("out/scores.pitch.csv").read_text().startswith("file,raw_pitch_accuracy,")
    assert len(list(Path("out").glob("scores*"))) == 2
