"""A listening test in a real browser, from the folders to the table."""

import csv
from pathlib import Path

from torchsep.audio import samba, write

#: Each version's distance from the reference, and its level in dB.
HEARD = """current().order.map((name) => {
  const [x, y] = [name, "reference"].map((own) => versions.lanes[own].buffer.getChannelData(0));
  const sum = (f) => x.reduce((total, _, i) => total + f(i) ** 2, 0);
  const whole = sum((i) => y[i]);
  return [sum((i) => x[i] - y[i]) / whole, 10 * Math.log10(sum((i) => x[i]) / whole)];
})"""


def rate_item(page, careful):
    page.wait_for_selector("#versions button")
    for column, (distance, level) in zip(
        page.locator("#versions > div").all(), page.evaluate(HEARD), strict=True
    ):
        assert abs(level) < 4
        column.locator("button").click()
        column.locator("input").fill(
            str(round(100 / (1 + 30 * distance)) if careful else 100 if distance > 1e-5 else 50)
        )
    page.click("#next")


def save(page):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(Path("ratings", download.value.suggested_filename))


def test_listeners_rate_blindly_go_on_later_and_are_screened(cli, page):
    sources = samba(["agogo", "shaker"], seconds=2)
    sources /= 12 * sources.std(-1, keepdim=True)
    for folder, leak, gain in [("true", 0, 1), ("cleaner", 0.05, 0.1), ("leakier", 0.4, 1)]:
        Path(folder, "song").mkdir(parents=True)
        for name, own in zip(["agogo", "shaker"], sources + leak * sources.flip(0), strict=True):
            write(f"{folder}/song/{name}.wav", gain * own, 44100)
    cli("listen", "true", "cleaner", "leakier", "-o", "test")
    for path in filter(Path.is_file, Path("test").rglob("*")):
        shown = str(path).encode() + path.read_bytes()
        assert b"cleaner" not in shown
        assert b"leakier" not in shown

    page.goto(Path("test/index.html").absolute().as_uri())
    page.click("#begin")
    page.wait_for_selector("#versions button")
    page.click("#reference")
    started, order = page.evaluate("[versions.started, listener.items.map((own) => own.order)]")
    page.click("#versions button >> nth=2")
    assert page.evaluate("versions.started") == started
    assert page.is_disabled("#next")
    rate_item(page, True)
    page.reload()
    page.click("#begin")
    assert page.inner_text("#heading").startswith("Item 2 of 2")
    rate_item(page, True)
    save(page)

    page.evaluate("localStorage.clear()")
    page.reload()
    page.click("#begin")
    for _ in range(2):
        rate_item(page, False)
    assert page.evaluate("listener.items.map((own) => own.order)") != order
    save(page)

    said = cli("evaluate", "true", "cleaner", "leakier", "ratings=ratings", "-o", "out")
    assert "1 of 2 listener(s) pass" in said.err
    rows = csv.DictReader(Path("out/stems.csv").read_text().splitlines())
    found = {
        r["system"]: float(r["value"])
        for r in rows
        if (r["metric"], r["stem"]) == ("mushra", "agogo")
    }
    assert (
        100
        == found["hidden reference"]
        > found["cleaner"]
        > found["leakier"]
        > found["mixture anchor"]
    )
