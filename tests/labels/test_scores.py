"""Scores as musicians have them."""

import struct
import zipfile

import mido
import numpy as np
import pytest

from torchsep import InputError, TorchsepWarning
from torchsep.labels import limits
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import read_notes
from torchsep.labels.parts import Part
from torchsep.labels.scores import read_score

END = b"\0\xff\x2f\0"


def track(events, error=0):
    return b"MTrk" + struct.pack(">I", len(events) + 4 + error) + events + END


def scale(channel, first=60):
    return b"".join(bytes([0, 0x90 + channel, first + n, 80, 100, first + n, 0]) for n in range(3))


def sysex(*data):
    return bytes([0, 0xF0, len(data) + 1, *data, 0xF7])


@pytest.fixture
def parts(tmp_path):
    def read(*tracks, count=None, kind=1):
        header = b"MThd" + struct.pack(
            ">IHHH", 6, kind, len(tracks) if count is None else count, 100
        )
        (tmp_path / "a.mid").write_bytes(header + b"".join(tracks))
        return read_score(tmp_path / "a.mid")

    return read


@pytest.mark.parametrize("errors", [(-9, 0), (0, -9), (5, 0), (0, 500), (33, 0), (-25, -25)])
@pytest.mark.parametrize("count", [0, 1, 2])
def test_every_track_is_read_whatever_its_length_and_the_header_say(parts, errors, count):
    found = parts(*(track(scale(n, 60 + n), e) for n, e in enumerate(errors)), count=count)
    assert [[note[2] for note in part.notes] for part in found] == [[60, 61, 62], [61, 62, 63]]


def test_missing_tracks_get_a_warning_and_a_cut_one_an_error(parts):
    with pytest.warns(TorchsepWarning, match="1 of the 2 tracks"):
        parts(track(scale(0)), count=2)
    with pytest.raises(InputError, match="truncated"):
        parts(track(scale(0))[:-4])


GS, XG = sysex(0x41, 16, 0x42, 0x12, 0x40, 0, 0x7F, 0, 0x41), sysex(0x43, 16, 0x4C, 0, 0, 0x7E, 0)


@pytest.mark.parametrize(
    ("setup", "channel", "drums"),
    [
        (b"", 9, True),
        (GS + sysex(0x41, 16, 0x42, 0x12, 0x40, 0x10, 0x15, 0, 0x1B), 9, False),
        (sysex(0x41, 16, 0x42, 0x12, 0x40, 0x10, 0x15, 0, 0x1B) + GS, 9, True),
        (sysex(0x41, 16, 0x42, 0x12, 0x40, 0x1A, 0x15, 2, 0x0F), 10, True),
        (sysex(0x41, 16, 0x42, 0x12, 0x40, 0x11, 0x15, 1, 0x19), 0, True),
        (XG + b"\0\xb9\0\0", 9, False),
        (XG + b"\0\xb3\0\x7f", 3, True),
        (sysex(0x43, 16, 0x4C, 8, 9, 7, 0), 9, False),
        (GS + b"\0\xb3\0\x7f", 3, False),
        (b"\0\xb9\0\0", 9, True),
        (b"\0\xb9\0\x79", 9, False),
        (b"\0\xba\0\x78", 10, True),
    ],
)
def test_gs_xg_and_general_midi_2_say_which_channels_are_drums(parts, setup, channel, drums):
    (part,) = parts(track(setup), track(scale(channel)))
    assert (part.program is None) == drums


def test_the_tracks_of_type_2_play_one_after_another(parts):
    (part,) = parts(track(scale(0)), track(scale(0, 70)), kind=2)
    assert [note[0] for note in part.notes] == [0, 0.5, 1, 1.5, 2, 2.5]


def test_a_note_that_is_never_released_ends_at_the_next_and_leaves_its_key_alone(parts):
    (part,) = parts(track(b"\0\x90\x3e\x50\x64\xb0\x07\x64" + scale(0) + b"\x8f\0\xb0\x07\x64"))
    assert [note[:3] for note in part.notes] == [
        (0, 0.5, 62),
        (0.5, 1, 60),
        (1, 1.5, 61),
        (1.5, 2, 62),
    ]


def test_doubled_notes_count_once_and_a_score_past_a_limit_is_refused(parts, monkeypatch):
    (part,) = parts(track(b"\0\x90\x3c\x50" * 3000 + b"\x64\x3c\0" + b"\0\x3c\0" * 2999))
    assert len(part.notes) == 1
    with pytest.raises(InputError, match="more than 128 parts"):
        parts(*[track(scale(0))] * 129)
    with pytest.raises(InputError, match="more than 12 hours"):
        parts(track(b"\xff\xff\xff\x7f\xb0\x07\x64" + scale(0)))
    monkeypatch.setitem(limits.LIMITS, "notes", 5)
    with pytest.raises(InputError, match="more than 5 notes"):
        parts(*[track(scale(0))] * 2)


@pytest.mark.parametrize("tempo", [37.5, 92, 208])
def test_a_file_has_the_tempo_and_each_note_its_time(tmp_path, tempo):
    notes = [(beat * 60 / tempo, (beat + 0.5) * 60 / tempo, 60, 80) for beat in range(0, 3000, 7)]
    write_midi(tmp_path / "a.mid", [Part("", 0, notes)], tempo=tempo)
    file = mido.MidiFile(tmp_path / "a.mid")
    assert mido.tempo2bpm(file.tracks[0][0].tempo) == pytest.approx(tempo, abs=1e-3)
    assert np.array(read_score(tmp_path / "a.mid")[0].notes) == pytest.approx(
        np.array(notes), abs=1e-3
    )


def note(step, beats=2, more=""):
    pitch = f"<pitch><step>{step}</step><octave>4</octave></pitch>"
    return f"<note>{pitch}<duration>{beats}</duration>{more}</note>"


def document(times=2):
    start = (
        "<attributes><divisions>1</divisions><time><beats>2</beats><beat-type>4</beat-type></time>"
    )
    pace = "<direction><direction-type><words>Slow</words></direction-type>"
    pace += '<sound tempo="60"/></direction>'
    again = f'<barline location="right"><repeat direction="backward" times="{times}"/></barline>'
    tie = '<tie type="{0}"/><notations><tied type="{0}"/></notations>'.format
    down = "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic></transpose>"
    hands = note("G", 2, "<staff>1</staff>") + "<backup><duration>2</duration></backup>"
    hands += note("C", 2, "<staff>2</staff>")
    bars = {
        "Clarinet in B♭": [f"{start}{down}</attributes>{pace}{note('D')}{again}"],
        "Piano": [f"{start}<staves>2</staves></attributes>{hands}{again}", hands, hands],
    }
    bars["Clarinet in B♭"] += [note("E", 2, tie("start")), note("E", 2, tie("stop"))]
    listed = (
        f'<score-part id="P{i}"><part-name>{n}</part-name></score-part>' for i, n in enumerate(bars)
    )
    played = (
        f'<part id="P{i}">'
        + "".join(f'<measure number="{n + 1}">{bar}</measure>' for n, bar in enumerate(own))
        + "</part>"
        for i, own in enumerate(bars.values())
    )
    body = f"<part-list>{''.join(listed)}</part-list>{''.join(played)}"
    return f"<score-partwise>{body}</score-partwise>"


@pytest.mark.parametrize("name", ["a.musicxml", "utf-16.xml", "a.mxl"])
def test_musicxml_keeps_names_transpositions_ties_and_repeats(tmp_path, name):
    pytest.importorskip("music21")
    if name == "a.mxl":
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("META-INF/container.xml", '<rootfile full-path="b.xml"/>')
            archive.writestr("b.xml", document())
    else:
        (tmp_path / name).write_text(document(), "utf-16" if "16" in name else "utf-8")
    clarinet, piano = read_score(tmp_path / name)
    assert (clarinet.name, piano.name) == ("Clarinet in B♭", "Piano")
    assert [own[:3] for own in clarinet.notes] == [(0, 2, 60), (2, 4, 60), (4, 8, 62)]
    assert [own[::2] for own in piano.notes] == [(t, key) for t in (0, 2, 4, 6) for key in (60, 67)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(times=10**7), "more than 500,000 notes"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + document(), "entities"),
        (document()[:300], "damaged"),
        ("<html/>", "holds html"),
    ],
    ids=["repeats", "entities", "cut", "other"],
)
def test_musicxml_that_is_too_large_or_no_score_is_refused(tmp_path, text, message):
    pytest.importorskip("music21")
    (tmp_path / "a.xml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"a.xml.*{message}"):
        read_score(tmp_path / "a.xml")


SIGNS = {
    "|:": '<barline location="left"><repeat direction="forward"/></barline>',
    ":|": '<barline><repeat direction="backward"/></barline>',
    "x3": '<barline><repeat direction="backward" times="3"/></barline>',
    **{
        f"[{n}": f'<barline location="left"><ending number="{n}" type="start"/></barline>'
        for n in ("1", "2", "3", "1,2")
    },
    "]": '<barline><ending number="1" type="stop"/></barline>',
    **{
        n: f"<direction><direction-type><{n}/></direction-type></direction>"
        for n in ("segno", "coda")
    },
    **{
        words: f"<direction><direction-type><words>{words}</words></direction-type></direction>"
        for words in ("Fine", "D.C.", "D.S.")
    },
    "to": '<sound tocoda="coda"/>',
}


@pytest.mark.parametrize(
    ("written", "played"),
    [
        ("C, |: D :|, E", "CDDE"),
        ("C :|, D :|, E", "CCDDE"),
        ("C x3, |: D", "CCCD"),
        ("C, [1 D, E ] :|, [2 F ], G", "CDECFG"),
        ("|: C, [1,2 D ] :|, [3 E ], |: F, [1 G ] :|, [2 A ]", "CDCDCEFGFA"),
        ("|: C, |: D :|, E :|", "CDDECDDE"),
        ("C :|, D Fine, E D.C.", "CCDECD"),
        ("C, [1 D ] :|, [2 E ] Fine, F D.C.", "CDCEFCE"),
        ("C, segno D, E to, F D.S., coda G", "CDEFDEG"),
        ("C coda, D D.C., coda E", "CDCE"),
    ],
)
def test_signs_over_one_part_give_one_order_of_bars_for_all(tmp_path, written, played):
    pytest.importorskip("music21")
    listed = "".join(f'<score-part id="P{i}"><part-name/></score-part>' for i in range(2))
    start, parts = "<attributes><divisions>1</divisions></attributes>", ""
    for index, signs in enumerate([{}, SIGNS]):
        bars = (
            "".join(note(own, 4) if own in "CDEFGA" else signs.get(own, "") for own in bar.split())
            for bar in written.split(", ")
        )
        measures = (
            f'<measure number="{n + 1}">{start}{bar}</measure>' for n, bar in enumerate(bars)
        )
        parts += f'<part id="P{index}">{"".join(measures)}</part>'
    text = f"<score-partwise><part-list>{listed}</part-list>{parts}</score-partwise>"
    (tmp_path / "a.xml").write_text(text)
    for part in read_score(tmp_path / "a.xml"):
        assert "".join("C D EF G A"[own[2] - 60] for own in part.notes) == played
        assert [own[0] for own in part.notes] == [2 * bar for bar in range(len(played))]


def test_real_scores_keep_their_parts_in_step_and_an_endless_one_is_refused(shared):
    corpus = pytest.importorskip("music21").corpus
    ends = [part.notes[-1][1] for part in read_score(corpus.getWork("handel/rinaldo"))]
    assert ends == [216, 240]  # the singer rests for the last eight bars
    folder = shared / "awkward" / "scores"
    for name, steps in {"da-capo": [0, 2, 0], "volta": [0, 2, 0, 4]}.items():
        for part in read_score(folder / f"{name}-over-one-part.musicxml"):
            assert [own[2] % 12 for own in part.notes] == steps
    with pytest.raises(InputError, match="more than 12 hours"):
        read_score(folder / "endless-repeat.musicxml")


def test_the_pedal_holds_a_references_notes_until_it_lifts_or_the_key_is_struck(tmp_path, shared):
    notes = read_notes(shared / "awkward" / "pedal.mid", 2)
    assert notes.onset.tolist() == pytest.approx([0.2, 0.5], abs=0.002)
    assert notes.offset.tolist() == pytest.approx([1.5, 1.5], abs=0.002)
    file = mido.MidiFile(ticks_per_beat=500)
    keys, pedal = file.add_track(), file.add_track()
    for key, wait in ((60, 0), (62, 100), (62, 100), (64, 700)):
        keys.append(mido.Message("note_on", note=key, time=wait))
        keys.append(mido.Message("note_off", note=key, time=100))
    for value, wait in ((127, 150), (0, 850)):
        pedal.append(mido.Message("control_change", control=64, value=value, time=wait))
    file.save(tmp_path / "a.mid")
    assert read_notes(tmp_path / "a.mid", 2).offset.tolist() == pytest.approx([0.1, 0.4, 1, 1.3])
