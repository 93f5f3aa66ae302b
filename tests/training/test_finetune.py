import json
from pathlib import Path


def test_a_few_clips_teach_new_classes_that_classify_and_label_take(cli, solos, take):
    assert "95% interval" in cli("train", solos, "model=finetune", "model.variations=2").out
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert metrics["accuracy"] == 1
    assert 0.7 < metrics["accuracy_interval"][0] < 0.8  # Wilson's, for 12 of 12
    cli("classify", solos / "agogo", "checkpoint=run", "classes=[agogo,surdo]")
    assert Path("out/labels.csv").read_text().count(".flac,agogo,") == 3
    cli("separate", take, "label=run", "method=nmf")
    assert {path.stem for path in Path("out/take").glob("*.wav")} == {"surdo", "shaker"}
