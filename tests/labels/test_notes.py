import struct
from contextlib import suppress

import mido
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from torchsep import InputError
from torchsep.labels.events import read_onsets, read_pitch
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import read_notes
from torchsep.labels.parts import Part

pytestmark = pytest.mark.filterwarnings("ignore::torchsep.TorchsepWarning")

NOTES = [(0.5, 1.0, 57), (0.5, 0.75, 69), (1.25, 2.0, 81)]
TABLES = {
    "own": "onset,offset,midi,velocity\n0.5,1.0,57,80\n0.5,0.75,69,80\n1.25,2,81,80\n",
    "no header": "0.5\t1.0\t57\n0.5\t0.75\t69\n1.25\t2\t81\n",
    "mir_eval": "0.5 1.0 220\n0.5 0.75 440\n1.25 2 880\n",
    "tony": "0.5,220.0,0.5\n0.5,440.0,0.25\n1.25,880.0,0.75\n",
    "maps": "OnsetTime\tOffsetTime\tMidiPitch\n0.5\t1.0\t57\n0.5\t0.75\t69\n1.25\t2\t81\n",
    "ragged": "start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n"
    "1.25,2,81,9,1,1\n0.5,1.0,57,9,1\n0.5,0.75,69,9\n",
    "names": "Note;Start;Duration\nA3;0,5;0,5\nA4;0,5;0,25\nA5;1,25;0,75\n",
    "audacity": "0.5\t1.0\tA3\n0.5\t0.75\tA4\n1.25\t2.0\tA5\n",
    "pandas": ",pitch,start,end\n0,57,0.5,1.0\n1,69,0.5,0.75\n2,81,1.25,2.0\n",
    "milliseconds": "onset (ms),offset (ms),hz\n500,1000,220\n500,750,440\n1250,2000,880\n",
}


def rows(path, duration=3):
    return [(round(a, 3), round(b, 3), key) for a, b, key, _ in read_notes(path, duration).rows()]


@pytest.mark.parametrize("form", TABLES)
def test_notes_as_people_save_them(tmp_path, form):
    (tmp_path / "a.csv").write_text(TABLES[form])
    assert rows(tmp_path / "a.csv") == NOTES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,offset,midi\n1,0.5,60\n", "line 2: the note ends before"),
        ("0.5,1.0,57.3\n1.2,1.5,60.1\n", "hertz or MIDI"),
        ("onset,midi\n0.5,60\n", "no offsets"),
        ("onset,offset,midi\n0.5,1,440\n", "440 is no pitch"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        rows(tmp_path / "a.csv")


def test_a_written_file_keeps_time_to_the_last_note_of_an_hour(tmp_path):
    notes = [(0.3337 * i, 0.3337 * (i + 1), 60 + i // 2 % 3, 90) for i in range(10_800)]
    write_midi(tmp_path / "a.mid", [Part("", 0, notes)])
    now, onsets = 0, []
    for message in mido.MidiFile(tmp_path / "a.mid"):
        now += message.time
        onsets += [now] * (message.type == "note_on")
    assert onsets == pytest.approx([note[0] for note in notes], abs=6e-4)
    assert read_notes(tmp_path / "a.mid", 3610).offset.tolist() == pytest.approx(
        [n[1] for n in notes], abs=6e-4
    )


def midi(*tracks):
    chunks = b"".join(b"MTrk" + struct.pack(">I", len(t) + 4) + t + b"\0\xff\x2f\0" for t in tracks)
    return b"MThd" + struct.pack(">IHHH", 6, 1, len(tracks), 100) + chunks


#: A conductor's track that halves the tempo at 1 s, with a key and a short event that mido refuses;
#: then notes in running status, ended by velocity 0, one with a velocity over 127; then a drum.
ODD = midi(
    b"\0\xff\x59\x02\x4f\x07\0\xff\x58\x01\x04\x81\x48\xff\x51\x03\x0f\x42\x40",
    b"\x64\x90\x39\x50\0\x45\xc8\x32\x45\0\x32\x39\0\x19\x51\x50\x4b\x80\x51\0",
    b"\0\x99\x24\x50\x10\x24\0",
)


@pytest.mark.parametrize("before", [b"", b"RIFF\0\0\0\0RMIDdata\0\0\0\0"])
def test_a_file_that_players_accept_is_read(tmp_path, before):
    (tmp_path / "a.mid").write_bytes(before + ODD)
    assert rows(tmp_path / "a.mid") == NOTES


@settings(max_examples=400)
@given(data=st.data())
def test_any_cut_padding_or_changed_byte_gives_labels_or_a_refusal(tmp_path_factory, data):
    whole = data.draw(st.sampled_from([ODD, ODD, *(text.encode() for text in TABLES.values())]))
    place = data.draw(st.integers(0, len(whole)))
    put = data.draw(
        st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b"e9", b"-", b":", b"#"])
    )
    rest = data.draw(st.sampled_from([b"", whole[place:], whole[place + 1 :]]))
    (path := tmp_path_factory.getbasetemp() / "mangled").write_bytes(whole[:place] + put + rest)
    with suppress(InputError):
        assert all(0 <= a <= min(b, 4) and 0 <= key <= 127 for a, b, key in rows(path))
    with suppress(InputError):
        assert all(0 <= time <= 4 for time in read_onsets(path, 3))
    with suppress(InputError):
        assert (read_pitch(path, 3)[1] >= 0).all()
