from pathlib import Path

import pytest

from torchsep import InputError
from torchsep.batch.plan import plan


@pytest.fixture
def names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def planned(files, *arguments):
        for file in map(Path, files):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch()
        items = plan([Path(path) for path in arguments or files], Path("in/out"), tracks=True)
        return [item.name.as_posix() for item in items]

    return planned


def test_files_in_a_folder_keep_their_place_and_clutter_is_passed_over(names):
    files = ["in/a.b.WAV", "in/x/c.mp3", "in/._a.wav", "in/notes.txt", "in/out/old.wav"]
    assert names(files, "in") == ["a.b", "x/c"]


def test_clashing_names_are_told_apart(names):
    files = ["a/take.wav", "b/take.wav", "a/take.flac", "c/other.wav"]
    assert names(files) == ["a/take_wav", "b/take", "a/take_flac", "other"]
    assert names(files, "a", "b") == ["a/take_flac", "a/take_wav", "b/take"]


def test_names_that_differ_only_in_case_are_told_apart(names):
    assert len({name.lower() for name in names(["in/Take.wav", "in/take.wav"])}) == 2


def test_a_file_given_twice_is_one_input(names):
    assert names(["in/a.wav"], "in", "in/a.wav") == ["a"]


def test_a_track_is_one_input_named_after_its_folder(names):
    files = ["set/one/mixture.wav", "set/one/bass.wav", "set/two/mixture.flac", "set/two/a.wav"]
    assert names(files, "set") == ["one", "two"]
    assert names(files, "set/one") == ["one"]


def test_a_folder_without_audio_is_an_error(names):
    with pytest.raises(InputError, match="no audio files"):
        names(["in/a.txt"], "in")
