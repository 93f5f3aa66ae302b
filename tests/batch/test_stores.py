"""Inputs and outputs behind URLs: a real S3 interface and a web server, both on loopback."""

import csv
import json
import logging
import threading
import uuid
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pytest
import torch
from moto.core import enable_iam_authentication
from moto.server import ThreadedMotoServer

from torchsep.audio import read

QUICK = "method=hpss"


@pytest.fixture(scope="module")
def _server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
            patch.setenv(f"AWS_{name}", "dummy")
        yield
    server.stop()


@pytest.fixture
def s3(_server):
    return fsspec.filesystem("s3", use_listings_cache=False)


@pytest.fixture
def bucket(s3, take):
    s3.mkdir(name := uuid.uuid4().hex)
    for key in ("a.wav", "deep/b c#1.wav"):
        s3.pipe(f"{name}/in/{key}", take.read_bytes())
    return f"s3://{name}"


@pytest.fixture
def requests(caplog):
    """The method and path of each request that the store has had since the last call."""
    caplog.set_level(logging.INFO, "werkzeug")

    def since():
        found = [own.getMessage() for own in caplog.records if own.name == "werkzeug"]
        caplog.clear()
        return found

    return since


def test_a_bucket_gives_what_a_folder_does_and_a_rerun_downloads_nothing(cli, s3, bucket, requests):
    words = "separate", f"{bucket}/in", "-o", f"{bucket}/out", QUICK
    cli(*words)
    puts = [own for own in requests() if "PUT" in own and "/out/a/" in own]
    assert "/a/manifest.json" in puts[-1]
    cli("separate", "take.wav", QUICK)
    for name in ("a", "deep/b c#1"):
        stems = (
            read(f"{own}/harmonic.wav").waveform for own in (f"{bucket}/out/{name}", "out/take")
        )
        assert torch.allclose(*stems, atol=1e-6)
    rows = csv.DictReader(s3.read_text(f"{bucket}/out/results.csv").splitlines())
    assert [row["file"] for row in rows] == [f"{bucket}/in/a.wav", f"{bucket}/in/deep/b c#1.wav"]
    requests()
    cli(*words)
    assert not [own for own in requests() if ("GET" in own or "PUT" in own) and ".wav" in own]
    assert not Path("s3:").exists()


def test_globs_checkpoints_and_a_long_listing(cli, s3, bucket, dictionary, requests):
    from moto.s3.models import s3_backends

    for index in range(1100):
        s3_backends["123456789012"]["aws"].put_object(bucket[5:], f"many/{index}.wav", b"x")
    assert "1100" in cli("onsets", f"{bucket}/many", "dry_run=true").out.replace(",", "")
    assert len({own.split()[6] for own in requests() if "GET" in own and "/many/" in own}) <= 5
    s3.pipe(f"{bucket}/model.ckpt", dictionary.read_bytes())
    cli("separate", f"{bucket}/in/*.wav", "method=supervised", f"checkpoint={bucket}/model.ckpt")
    assert [own.parent.name for own in Path("out").rglob("manifest.json")] == ["a"]


def test_a_missing_bucket_or_driver_is_one_line(cli, bucket):
    assert len(cli("onsets", "take.wav", "-o", "s3://absent/out", status=1).errors) == 1
    assert len(cli("onsets", "nodriver://x/a.wav", status=2).err.splitlines()) == 1


@pytest.mark.parametrize("words", ["{0}/in", "{0}/in/*.wav", "take.wav other.wav -o {0}/out"])
def test_a_refused_login_is_one_line(cli, bucket, take, words):
    Path("other.wav").write_bytes(take.read_bytes())
    with enable_iam_authentication():  # after which the dummy key is unknown
        (error,) = cli("onsets", *words.format(bucket).split(), status=1).errors
    assert "your login" in error
    assert "dummy" not in error


def test_no_secret_of_a_signed_address_is_kept_or_shown(cli, take, tmp_path):
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        root = f"http://me:SECRET@127.0.0.1:{server.server_port}"
        Path("list.txt").write_text(f"{root}/take.wav?sig=SECRET\n{root}/gone.wav?sig=SECRET\n")
        said = cli("separate", "files=list.txt", QUICK, status=1)
        server.shutdown()
    assert Path("out/take/harmonic.wav").exists()
    assert "gone.wav" in Path("out/failures.csv").read_text()
    assert "SECRET" not in said.out + said.err
    assert not any(b"SECRET" in own.read_bytes() for own in Path("out").rglob("*") if own.is_file())


def test_file_and_zip_addresses(cli, take, tmp_path):
    with zipfile.ZipFile("takes.zip", "w") as archive:
        archive.write(take, "live/one.wav")
    cli("separate", "zip://live/*.wav::takes.zip", "-o", (tmp_path / "there").as_uri(), QUICK)
    assert json.loads(Path("there/one/manifest.json").read_text())["stems"]
    assert not Path("file:").exists()
