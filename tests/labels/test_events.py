import pytest

from torchsep import InputError, TorchsepWarning
from torchsep.labels.events import read_onsets, read_pitch
from torchsep.labels.text import read_text

pytestmark = pytest.mark.filterwarnings("ignore::torchsep.TorchsepWarning")

ONSETS = {
    "plain": "0.5\n1.25\n2\n",
    "audacity": "0.500000\t0.500000\ta, b\n\\\t100.0\t900.0\n1.25\t1.4\t\n2.0\t2.0\tcafé\n",
    "sonic visualiser": 'TIME,LABEL\r\n0.500000000,"New Point"\r\n1.25,"a;b"\r\n2.0,\r\n',
    "decimal commas": "0,5\r\n1,25\r\n2\r\n",
    "semicolons": "Take 3\n\nInício;Nome\n0,5;x\n1,25;y, z\n2;\n;\n",
    "quoted": '"0,5","a"\n"1,25","b"\n"2","c"',
    "spaces": "# made by a script\n  0.5  KD\n 1.25  SD\n2e0 KD\n",
    "pandas": ",onset_time\n0,0.5\n1,1.25\n2,2.0\n",
    "label first": "drum,time (ms)\nKD,500\nSD,1250\nKD,2000\n",
    "numbered": "#,Time,Label\n1,0.5,hit\n2,1.25,hit\n3,2.0,hit\n",
    "numbered without a header": "1\t0.5\n2\t1.25\n3\t2.0\n",
    "numbered as onsets": "Onset,Time\n1,0.5\n2,1.25\n3,2.0\n",
    "markers": "#,Name,Start,End,Length\nM1,hit,0:00.500,,\nM2,hit,0:01.250,,\nM3,3,0:02.000,,\n",
    "one row": "0.5,1.25,2.0\n",
    "a printed list": "[0.5, 1.25, 2.0]",
    "a series": ",0\n0,0.5\n1,1.25\n2,2.0\n",
    "r": '"x"\n"1" 0.5\n"2" 1.25\n"3" 2\n',
    "r as csv": '"","V1"\n"1",0.5\n"2",1.25\n"3",2\n',
    "numpy": "# strength time\n0.9 0.5\n0.8 1.25\n0.7 2.0\n",
    "samples too": "onset_sample,onset_sec\n8000,0.5\n20000,1.25\n32000,2\n",
    "raven": "Selection\tEnd Time (s)\tBegin Time (s)\n1\t1\t0.5\n2\t2\t1.25\n3\t3\t2\n",
    "file first": "a.wav,0.5\na.wav,1.25\na.wav,2\n",
    "several files": "file,onset\nin/a.wav,0.5\nb.wav,0.7\nin/a.wav,1.25\nin/a.wav,2\n",
    "a line break in a label": 'time,label\n0.5,"soft,\n3 of them"\n1.25,x\n2,y\n',
    "a stray quote": '0.5\t0.5\t"a\n1.25\t1.25\tb"\n2\t2\tc\n',
    "a row of units": "Start,Drum\nms,-\n500,KD\n1250,SD\n2000,KD\n",
    "clock": "0:00.5\n0:01.25\n0:02\n",
}
PITCH = {
    "plain": "0.1,220.5\n0.2,0\n0.3,230\n",
    "tabs and a negative": "0.1\t220.5\n0.2\t-225\n0.3\t230\n",
    "semicolons": "Zeit;Frequenz\n0,1;220,5\n0,2;\n0,3;230\n",
    "spaces": "0,1 220,5\n0,2 NaN\n0,3 230\n",
    "columns by name": "confidence,f0_hz,time\n0.9,220.5,0.1\n0,0,0.2\n0.8,230,0.3\n",
    "pandas": ",0,1\n0,0.1,220.5\n1,0.2,\n2,0.3,230\n",
    "numbered": "0,0.1,220.5\n1,0.2,0\n2,0.3,230\n",
    "file first": "a.wav,0.1,0.9,220.5\na.wav,0.2,0.1,0\na.wav,0.3,0.8,230\n",
    "both units": "time,pitch_confidence,midi,Hz\n0.1,1,57,220.5\n0.2,0,0,0\n0.3,1,58,230\n",
    "audacity": "0.1\t0.1\t220.5\n0.2\t0.2\t\n0.3\t0.3\t230 Hz\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", ONSETS)
def test_onsets_as_people_save_them(tmp_path, form, encoding):
    (tmp_path / "a.txt").write_bytes(ONSETS[form].encode(encoding))
    assert read_onsets(tmp_path / "a.txt", 3, "a") == [0.5, 1.25, 2]


@pytest.mark.parametrize("form", PITCH)
def test_pitch_as_people_save_it(tmp_path, form):
    (tmp_path / "a.csv").write_text(PITCH[form])
    times, hertz = read_pitch(tmp_path / "a.csv", 0.31)
    assert times[hertz > 0].tolist() == [0.1, 0.3]
    assert hertz[hertz > 0].tolist() == [220.5, 230]


def test_midi_numbers_are_converted_and_never_guessed(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,midi\n0,57\n0.1,0\n")
    assert read_pitch(path, 0.11)[1].tolist() == [220, 0]
    path.write_text("time,pitch\n0,57\n0.1,0\n")
    with pytest.raises(InputError, match="hertz or MIDI"):
        read_pitch(path, 0.11)


@pytest.mark.parametrize("text", ["", "time,hertz\n"])
def test_an_empty_file_gets_a_warning(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.warns(TorchsepWarning, match="no labels"):
        assert read_onsets(path, 1) == []
    with pytest.warns(TorchsepWarning, match="no labels"):
        assert not read_pitch(path, 1)[1].any()


def test_gaps_are_unvoiced(tmp_path):
    (tmp_path / "a.csv").write_text("0.25,200\n0.5,200\n0.75,200\n1.5,300\n")
    times, hertz = read_pitch(tmp_path / "a.csv", 2.1)
    assert times.tolist() == [0.25 * step for step in range(9)]
    assert hertz.tolist() == [0, 200, 200, 200, 0, 0, 300, 0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5\noops\n", "line 2: 'oops'"),
        ("22050\n", "line 1: 22050 s is outside"),
        ("#,Time\n1,NaN\n2,0.5\n3,1\n", "line 2: 'NaN'"),
        ("dear diary", "no times"),
        ("0.5,1.25\n", "two onsets, or a start and an end"),
        ("frame\n1\n2\n", "in frame"),
        ("time\n00:00:01:12\n", "not a number"),
        ("b.wav,1\nc.wav,2\n", "several recordings"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=f"a.txt.*{message}"):
        read_onsets(tmp_path / "a.txt", 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["1\tlá", "€.wav,Ü\n", "file;label\nœ.wav;“Violão”\n"])
def test_short_texts_keep_their_accents(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a.txt") == text


def test_a_line_that_is_passed_over_is_named(tmp_path):
    (tmp_path / "a.txt").write_bytes(b"#REF!\tKD\n1\tSD")
    with pytest.warns(TorchsepWarning, match="line 1 has no time"):
        assert read_onsets(tmp_path / "a.txt", 3) == [1]


@pytest.mark.parametrize("cell", ["", "NaN", "#REF!", "about 0.5"])
def test_a_spoilt_first_label_is_not_taken_for_a_row_of_units(tmp_path, cell):
    path = tmp_path / "a.onsets.csv"
    path.write_text(f"time,label\n{cell},kick\n1.25,snare\n2,kick\n")
    with pytest.raises(InputError, match="line 2"):
        read_onsets(path, 10)
