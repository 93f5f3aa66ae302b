"""The examples in the README, the docs, the help and the notebooks all run."""

import re
import shlex
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest
import torch
import yaml

from torchsep import config
from torchsep.audio import chorale, samba, write
from torchsep.commands import COMMANDS
from torchsep.labels.midi import write_midi
from torchsep.labels.parts import Part

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("checkpoints/*.md")),
]


@pytest.fixture
def files(tmp_path, track, solos):
    """What the examples call their inputs."""
    sources = samba(["surdo", "tamborim", "agogo"], seconds=2, sample_rate=16000)
    for folder in ("takes", "labels"):
        (tmp_path / folder).mkdir()
    for name in ("samba", "takes/one"):
        write(tmp_path / f"{name}.wav", sources.sum(0), 16000)
    for name, source in {"surdo": sources[0], "agogo": sources[2], "voice": sources[2]}.items():
        write(tmp_path / f"{name}.wav", source, 16000)
    shutil.copy(tmp_path / "samba.wav", tmp_path / "song.wav")
    write(tmp_path / "quartet.wav", chorale(seconds=2, sample_rate=16000).sum(0), 16000)
    write_midi(tmp_path / "played.mid", [Part("", 0, [(0.1, 0.5, 60, 80)])])
    write(tmp_path / "hall.wav", torch.randn(2, 4000) * torch.linspace(1, 0, 4000) ** 4, 16000)
    (tmp_path / "labels" / "one.txt").write_text("0.05\n0.35\n")
    (tmp_path / "voice.f0.csv").write_text("0.1,1110\n0.11,1110\n")
    shutil.copytree(solos, tmp_path / "solos")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, cli, files):
    text = page.read_text()
    for language, name, code in re.findall(r"(?ms)^```(\w+) ?(\S*)\n(.*?)^```", text):
        if language == "python":
            exec(code, {})
        elif language == "yaml":
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(code)
        elif language == "sh":
            for program, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
                assert program == "torchsep"
                cli(*words)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_valid_examples_and_every_group_and_key_is_documented(cli, command):
    text = cli(command, "--help").out
    examples = re.findall(r"(?m)^  torchsep (.*)", text)
    assert examples
    for example in examples:
        settings = [
            word for word in shlex.split(example) if "=" in word and word != "room=hall.flac"
        ]
        cli(command, *settings, "--cfg", "job")
    reference = (ROOT / "docs" / "config.md").read_text()
    for key in yaml.safe_load(cli(command, "--cfg", "job").out):
        assert f"`{key}`" in reference
        if config.choices(key):
            assert f"{key}={'|'.join(config.choices(key))}" in text


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs_and_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    if "sweep" not in path.stem:  # one in a real kernel will do, as each imports torch anew
        monkeypatch.chdir(tmp_path)
        code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
        exec(re.sub(r"(?m)^%.*", "", code), {"display": print})
        return
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert notebook.cells[-1].outputs
