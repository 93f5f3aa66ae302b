from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from torchsep import InputError, SettingError
from torchsep.training.classification.splits import balanced_folds, split_keys
from torchsep.training.examples import Example, find_examples

pytestmark = pytest.mark.filterwarnings("ignore::torchsep.TorchsepWarning")

TABLES = [
    "file,label\nsub/á 1.wav,cuíca\nb.wav,surdo\n",
    "My takes\r\n\r\nInstrument;FILE;Notes\r\ncuíca;sub\\á 1.wav;a, b\r\n surdo ;b.wav;\r\n;;\r\n",
    'sep=,\n"File Name","Class"\n"sub/á 1.wav","cuíca"\n"b.wav","surdo"',
    "sub/á 1.wav\tcuíca\nb.wav\tsurdo\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", TABLES)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    files = [tmp_path / "sub" / "á 1.wav", tmp_path / "b.wav"]
    for file in files:
        file.parent.mkdir(exist_ok=True)
        file.touch()
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    examples = find_examples([tmp_path / "t.csv"], Path("run"))
    assert [(e.path, e.label) for e in examples] == list(
        zip(files, ["cuíca", "surdo"], strict=True)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "no columns called file and label"),
        ("file,label\na.wav,", "line 2"),
        ("file,label\na,x\na,y", "both x and y"),
    ],
)
def test_bad_tables_are_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        find_examples([tmp_path / "t.csv"], Path("run"))


def test_a_label_that_can_name_no_stem_is_traced_to_its_line(tmp_path):
    (tmp_path / "t.csv").write_text("file,label\na.wav,oboe\nb.wav,cello/bass")
    with pytest.raises(SettingError, match=r"t\.csv, line 3: .*'cello/bass'"):
        find_examples([tmp_path / "t.csv"], Path("run"))


def test_a_folders_index_gives_pitch_and_collection(shared):
    examples = find_examples([shared / "notes"], Path("run"))
    assert len(examples) == 473
    assert {example.collection for example in examples} == {"iowa", "mtg", "smolken", "versilian"}
    assert split_keys(examples, [str(e.path) for e in examples], "auto")[0] == "pitch"


def test_copies_and_cuts_of_a_recording_stay_on_one_side():
    rows = [("60", "a", "x"), ("61", "a", "y"), ("62", "", "y"), ("62", "", "z"), ("63", "", "w")]
    examples = [Example(Path(), "flute", pitch=pitch, recording=take) for pitch, take, _ in rows]
    digests = [digest for *_, digest in rows]
    assert sorted(Counter(split_keys(examples, digests, "pitch")[1]).values()) == [1, 4]
    assert sorted(Counter(split_keys(examples, digests, "recording")[1]).values()) == [1, 1, 3]


@given(st.lists(st.integers(5, 30), min_size=2, max_size=5), st.integers(2, 5), st.integers(0, 9))
def test_folds_are_balanced_and_cover_everything_once(sizes, count, seed):
    labels = [str(label) for label, size in enumerate(sizes) for _ in range(2 * size)]
    folds = balanced_folds(labels, [str(index // 2) for index in range(len(labels))], count, seed)
    assert sorted(index for fold in folds for index in fold) == list(range(len(labels)))
    assert all(index ^ 1 in fold for fold in folds for index in fold)
    for label in set(labels):
        held = [sum(labels[index] == label for index in fold) for fold in folds]
        assert max(held) - min(held) <= 2


def test_two_spellings_of_a_class_are_named(tmp_path):
    (tmp_path / "t.csv").write_text("file,label\na.wav,surdo\nb.wav,Surdo")
    with pytest.raises(InputError, match=r"b\.wav is Surdo but others are surdo"):
        find_examples([tmp_path / "t.csv"], Path("run"))


def test_an_index_may_break_a_line_within_quotes(tmp_path):
    (tmp_path / "i.csv").write_text(
        'file,remark,label\na.wav,"soft,\n\n""dull""",flute\nb.wav,,oboe\n'
    )
    assert [e.label for e in find_examples([tmp_path / "i.csv"], tmp_path)] == ["flute", "oboe"]
