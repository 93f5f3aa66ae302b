"""Getting the data, from a repository that the test makes."""

import io
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
import soundfile

from recipes.data import __main__ as data


def git(folder, *words):
    author = "-c", "user.name=test", "-c", "user.email=test@localhost"
    return subprocess.check_output(["git", "-C", folder, *author, *words], text=True).strip()


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Its last commit has replaced what the pinned one holds."""
    (folder := tmp_path / "host" / "them" / "sounds").mkdir(parents=True)
    git(folder, "init")
    for key in ("allowFilter", "allowAnySHA1InWant"):
        git(folder, "config", f"uploadpack.{key}", "true")
    file = io.BytesIO()
    soundfile.write(
        file, np.random.default_rng(0).uniform(-0.2, 0.2, (16000, 2)), 16000, format="WAV"
    )
    for content in (file.getvalue(), b"later"):
        for name in ("a b.wav", "unwanted.wav"):
            (folder / name).write_bytes(content + name.encode())
        git(folder, "add", ".")
        git(folder, "commit", "-m", "Add")
    source = {"repo": "them/sounds", "commit": git(folder, "rev-parse", "HEAD~"), "path": "a b.wav"}
    rows = {
        "left": "karaoke/test/a/accompaniment.flac",
        "right": "karaoke/test/a/vocals.flac",
        "copy": "karaoke/test/a/vocals.f0.csv",
        "note": "notes/flute/x-1.flac",
    }
    rows = [{"kind": kind, "dest": dest, "midi": "", **source} for kind, dest in rows.items()]
    monkeypatch.setattr(data, "_table", lambda name: rows * (name == "recordings"))
    monkeypatch.chdir(tmp_path)
    return folder.parents[1]


@pytest.mark.parametrize("remote", [True, False])
def test_a_subset_comes_from_the_pinned_commit_with_its_terms_and_resumes(host, capsys, remote):
    words = [
        "data",
        "sets",
        "clones",
        "karaoke",
        "--source",
        host.as_uri() if remote else str(host),
    ]
    assert data.main(words) == 0
    assert "MIR-1K (Hsu and Jang 2010). Terms: Not stated" in capsys.readouterr().out
    voice, band, mixture = (
        soundfile.read(f"sets/karaoke/a/{n}.wav")[0] for n in ("vocals", "accompaniment", "mixture")
    )
    np.testing.assert_allclose(voice + band, mixture, atol=1e-6)
    assert not Path("data/notes").exists()
    if remote:
        kinds = git(
            "clones/.downloads/them/sounds", "cat-file", "--batch-all-objects", "--batch-check"
        )
        assert kinds.count("blob") == 1
    host.rename("gone")
    assert data.main(words) == 0


def test_a_file_that_does_not_match_its_hash_is_refused(host, capsys):
    own = git(host / "them/sounds", "rev-parse", "HEAD~:a b.wav")
    (stored := host / "them/sounds/.git/objects" / own[:2] / own[2:]).unlink()
    stored.write_bytes(zlib.compress(b"blob 5\0other"))
    assert data.main(["data", "sets", "clones", "karaoke", "--source", str(host)]) == 1
    assert "does not match its hash" in capsys.readouterr().err
    assert not [*Path("data").rglob("*.flac")]
