import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.build import build_wheel

ROOT = Path(__file__).resolve().parents[1]


def test_the_wheel_works_outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = (
        "import sys, torchsep.cli, torchsep.config as c; print(c.bundled('conf'));"
        "sys.exit(torchsep.cli.main(['demo', 'seconds=2', 'kernels=torch']))"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith(str(tmp_path / "site" / "torchsep" / "conf"))
    assert (tmp_path / "out" / "samba" / "manifest.json").exists()


def test_all_but_demucs_works_where_torchaudio_does_not_load(cli, take, monkeypatch):
    for name in ["torchaudio", *(name for name in sys.modules if name.startswith("torchaudio."))]:
        monkeypatch.setitem(sys.modules, name, None)
    for command in ("onsets", "pitch", "classify", "transcribe"):
        cli(command, take)
    cli("separate", take, "method=vocals", "report=true")
    cli("mix", take, f"room={take}", "sample_rate=22050", "-o", "mixed")
    (error,) = cli("separate", take, "method=demucs", "-o", "four", status=2).errors
    assert "pip install" in error


def test_triton_finds_nothing_leaked_at_the_end():
    pytest.importorskip("triton")
    script = (
        "import atexit, gc, torchsep.process;"
        "atexit.register(lambda: print(gc.get_freeze_count()));"
        "torchsep.process.tune(); import triton"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert int(run.stdout) < 1000
    assert not run.stderr
