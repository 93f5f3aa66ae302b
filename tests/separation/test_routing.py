"""What `auto` hears, and the stems that each route gives."""

import json
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep.audio import chorale, read, write
from torchsep.dsp import Framing
from torchsep.dsp.resample import resample
from torchsep.factor import NMF
from torchsep.metrics import si_sdr
from torchsep.separation import Multistem, Separator, WaveParts
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.parts import Mixture
from torchsep.separation.routing.counting import Counted
from torchsep.separation.routing.listening import Listener

RATE = 16000
SAMBA = "surdo", "pandeiro"


@pytest.fixture(scope="module")
def song(shared):
    folder = shared / "multitrack" / "test" / "over_the_top"
    names = "vocals", "drums", "bass", "other"
    return torch.stack([read(folder / f"{n}.opus").waveform[:, 480000:768000] for n in names])


@pytest.fixture(scope="module")
def kit(shared):
    pieces = torch.zeros(3, 1, 5 * 44100)
    for own, name, first, step in zip(
        pieces, ("kick", "snare", "cymbal"), (0, 0.5, 0), (1, 1, 0.25), strict=True
    ):
        stroke = read(shared / "kit" / f"{name}.flac").waveform
        for start in (44100 * torch.arange(first, 4.5, step)).long():
            own[:, start : start + stroke.shape[1]] += stroke[:, : own.shape[1] - start]
    return pieces / pieces.std(-1, keepdim=True) / 30


def test_a_song_is_heard_and_gives_voice_and_accompaniment_or_its_four_stems(song):
    named = torchsep.separate(song.sum(0), 48000, "song")
    assert (si_sdr(named.audio, song) > si_sdr(song.sum(0), song) + 2).all()
    two = torchsep.separate(song.sum(0), 48000, sources=2, label=True)
    assert (two.route, two.names) == ("song", ("vocals", "accompaniment"))
    assert_close(two.audio[0], named.audio[0])
    four = torchsep.separate(song.sum(0), 48000, sources=4)
    assert four.names == ("source_1", "source_2", "source_3", "source_4")
    assert_close(four.audio, named.audio)


def test_each_shift_hears_the_song_anew_and_the_stems_are_their_mean(song):
    def stems(shifts):
        keys = [f"method.shifts={shifts}"]
        return torchsep.separate(song.sum(0), 48000, "song", overrides=keys).audio

    plain, lower = stems([0]), stems([-2])
    assert 3 < si_sdr(lower[0], plain[0]) < 40
    assert si_sdr(stems([0, -2]), (plain + lower) / 2).min() > 30
    with pytest.raises(torchsep.SettingError, match="list of semitones"):
        stems(2)


def test_bfloat16_changes_the_stems_a_little_and_they_still_sum_to_the_song(song):
    x = song.sum(0)[None, :, :96000]
    exact, quick = (Multistem(precision=own)(x, 48000).audio for own in ("float32", "bfloat16"))
    assert 25 < si_sdr(quick, exact).min() < 80
    assert_close(quick.sum(1), x)
    with pytest.raises(torchsep.SettingError, match="bfloat16"):
        Multistem(precision="half")


def test_a_cuica_among_drums_is_no_singer(shared):
    for cuica in sorted(shared.glob("percussion/cuica/*")):
        takes = [read(path) for path in (cuica, min(shared.glob("percussion/surdo/*")))]
        x = sum(own.waveform[:, :176400] / own.waveform.std() for own in takes) / 30
        assert torchsep.separate(x, 44100, overrides=["method.restarts=1"]).route != "song"


def test_a_kit_is_heard_and_gives_its_pieces(kit):
    stems = torchsep.separate(kit.sum(0), 44100, sources=3, label=True)
    assert (stems.route, stems.names[:2]) == ("kit", ("kick", "snare"))
    assert si_sdr(stems.audio, kit).min() > 8


def test_each_item_of_a_batch_takes_its_own_route_and_gets_its_own_stems(cli, song, kit, shared):
    samba = sum(read(min(shared.glob(f"percussion/{n}/*"))).waveform[:, :176400] for n in SAMBA)
    tune = chorale(seconds=4, sample_rate=44100).sum(0)
    items = [resample(song.sum(0), 48000, 44100).mean(0, True), tune, kit.sum(0), samba]
    for name, x in zip("abcd", items, strict=True):
        write(f"{name}.wav", x[:, :176400], 44100)
    lines = cli("separate", *(f"{name}.wav" for name in "abcd"), "executor.memory=4").out
    assert lines.splitlines() == [
        "song (1 of 4): vocals, drums, bass, other",
        "pitched (1 of 4): source_1, source_2",
        "kit (1 of 4): kick, snare, toms, hi_hat, cymbals",
        "percussion (1 of 4): source_1, source_2",
    ]
    assert sorted(path.stem for path in Path("out/b").glob("*.wav")) == ["source_1", "source_2"]
    together = torchsep.separate(torch.stack([x[:, :176400] for x in items]), 44100)
    assert together.names == tuple(f"source_{n}" for n in range(1, 6))
    assert_close(together.audio[0, 1], read("out/a/drums.wav").waveform, rtol=0, atol=1e-4)
    assert not together.audio[1, 2:].any()


def test_the_manifest_and_the_report_name_the_route_and_a_key_forces_one(cli, take):
    write("duet.wav", chorale(seconds=3, sample_rate=RATE).sum(0), RATE)

    def routes(out, *words):
        cli("separate", take, "duet.wav", "-o", out, *words)
        manifests = (Path(out, name, "manifest.json").read_text() for name in ("take", "duet"))
        return [json.loads(text)["route"] for text in manifests]

    assert routes("heard") == ["percussion", "pitched"]
    assert routes("forced", "route=song", "report=true") == ["song", "song"]
    assert "Route: song" in Path("forced/take/report.html").read_text()
    assert "one of scored" in cli("separate", take, "route=samba", status=2).errors[0]
    assert "no route" in cli("separate", take, "route=kit", "method=nmf", status=2).errors[0]


@pytest.mark.parametrize("route", ["pitched", "percussion"])
def test_a_route_works_alone(route, duo):
    x = chorale(seconds=2, sample_rate=RATE).sum(0) if route == "pitched" else duo.sum(0)
    assert_close(torchsep.separate(x, RATE, route).audio, torchsep.separate(x, RATE).audio)


def test_the_keys_of_the_factorisation_lie_at_the_top(duo):
    keys = ["method.restarts=1", "method.model.rank=5"]
    assert len(torchsep.separate(duo.sum(0), RATE, overrides=keys).components().names) == 5


class Channels(Separator):
    """Each channel is a stem."""

    def split(self, mixture):
        audio = mixture.waveform[:, None] * torch.eye(4)[..., None]
        return WaveParts(audio, ("vocals", "drums", "bass", "other"), RATE, split=self.split)


@pytest.mark.parametrize(
    ("levels", "sources", "labels"),
    [
        ([1, 1, 1, 1], 2, ("vocals", "accompaniment")),
        ([1, 1, 1, 1], 3, ("vocals", "drums", "other")),
        ([1, 0, 1, 2], 3, ("vocals", "bass", "other")),
        ([1, 1, 0, 1], None, ("vocals", "drums", "other")),
        ([1, 1, 1, 1], 5, ("vocals", "bass", "other", "drums", "drums_2")),
    ],
)
def test_named_stems_are_merged_or_split_to_any_count(levels, sources, labels):
    x = torch.randn(4, 2000) * torch.tensor(levels)[:, None]
    counted = Counted(
        Channels(),
        sources,
        merge={"bass": "other", "drums": "other", "vocals": "other"},
        called={"accompaniment": ["drums", "bass", "other"], "other": ["bass", "other"]},
        divide="drums",
        by=Factorise(NMF(2, iterations=2), framing=Framing(seconds=0.01)),
    )
    stems = counted(x, RATE)
    assert counted.fit(Mixture(x[None], RATE)).content(0).labels == labels
    assert_close(stems.audio.sum(0), x, rtol=0, atol=1e-4)
    assert_close(stems.audio[0, 0], x[0], rtol=0, atol=0.05)


def test_a_band_without_a_singer_gives_four_stems_or_its_players(song):
    band = song[1:].sum(0)
    stems = torchsep.separate(band, 48000)
    assert (stems.route, stems.names) == ("song", ("vocals", "drums", "bass", "other"))
    _, drums, bass, other = stems.audio
    three = torchsep.separate(band, 48000, sources=3, label=True)
    assert three.names == ("bass", "other", "drums")
    assert si_sdr(three.audio, torch.stack([bass, other, drums])).min() > 20
    five = torchsep.separate(band, 48000, sources=5).audio
    assert_close(five.sum(0), band, rtol=0, atol=1e-4)
    assert_close(five[0], bass)
    assert five.std((1, 2)).min() > 0.01 * band.std()


def test_a_voice_in_the_centre_of_surround_or_over_drums_alone_is_a_song(song):
    band = song[1:].sum(0)
    surround = torch.cat([band, song[0, :1], song[2, :1] / 3, band / 2])
    assert torchsep.separate(surround[:, :144000], 48000).route == "song"
    assert torchsep.separate(song[:2].sum(0), 48000).route == "song"


def test_the_name_of_a_stem_selects_its_method_on_any_file(cli, take):
    duet = chorale(["clarinet", "violin"], seconds=3, sample_rate=RATE).sum(0)
    write("duet.wav", duet, RATE)
    for name in ("vocals", "kick", "tuba"):
        cli("separate", take, "duet.wav", "-o", name, f"keep=[{name}]")
        for folder in Path(name, "take"), Path(name, "duet"):
            assert {path.stem for path in folder.glob("*.wav")} == {name, "rest"}
        kept, rest = (read(f"{name}/duet/{own}.wav").waveform for own in (name, "rest"))
        assert_close(kept + rest, duet, rtol=0, atol=1e-4)
        assert kept.std() < 0.2 * rest.std()


def test_a_remix_is_the_sum_of_the_stems_at_their_gains(cli, take):
    cli("separate", take, "remix={vocals:-6,drums:null}")
    x = {path.stem: read(path).waveform for path in Path("out/take").glob("*.wav")}
    assert set(x) == {"vocals", "drums", "bass", "other", "remix"}
    assert_close(x["remix"], 10**-0.3 * x["vocals"] + x["bass"] + x["other"])


@pytest.mark.parametrize("method", ["auto", "nmf"])
def test_a_track_takes_its_count_from_its_references(cli, method):
    solos = chorale(["bassoon", "clarinet", "violin"], seconds=2, sample_rate=RATE)
    Path("trio").mkdir()
    for name, x in zip(("a", "b", "c", "mixture"), [*solos, solos.sum(0)], strict=True):
        write(f"trio/{name}.wav", x, RATE)
    for out, keys, count in ("own", [], 3), ("told", ["sources=2"], 2):
        cli("separate", "trio", "-o", out, f"method={method}", *keys)
        assert len([*Path(out, "trio").glob("*.wav")]) == count


def test_stems_that_their_method_names_keep_those_names(duo):
    stems = torchsep.separate(duo.sum(0), RATE, "vocals", label=True)
    assert stems.names == ("vocals", "accompaniment")


@pytest.mark.parametrize(
    ("mixture", "voice", "gain", "route"),
    [
        (0.4, 0.9, 0.5, "song"),
        (0.4, 0.9, 0.05, "pitched"),
        (0.6, 0.1, 0.5, "pitched"),
        (0.02, None, 0.5, "pitched"),
        (0.98, None, 0.5, "song"),
    ],
)
def test_the_song_network_is_tried_in_doubt_and_judged_by_its_voice(mixture, voice, gain, route):
    kinds = {name: name for name in ("song", "band", "pitched", "kit", "percussion")}
    listener, answers = Listener("routes", kinds, Multistem("song")), [voice, mixture]

    def chances(*_):
        known = {"song": (own := answers.pop()), "pitched": 1 - own}
        return torch.tensor([[known.get(name, 0.0) for name in listener.network.classes]])

    listener.network.chances = chances
    listener.song.split = lambda x: WaveParts(gain * x.waveform[:, None], ("vocals",), RATE)
    assert listener(Mixture(torch.randn(1, 1, 800), RATE)) == [route]


def test_a_faint_voice_keeps_its_stem(song):
    voice, band = song[0] / 4.4, song[1:].sum(0)
    two, four = (torchsep.separate(voice + band, 48000, sources=n).audio for n in (2, None))
    assert_close(two[0], four[0])
