"""The report in a real browser."""

import shutil
from pathlib import Path

import pytest

import torchsep
from torchsep import report
from torchsep.audio import write

NASTY = "<img src=x onerror=alert(1)> & $x^$ #1 \"'"


def gains(page, expected):
    page.wait_for_function(
        f"player.lanes.map(l => Math.round(l.gain.gain.value)).join() == '{expected}'"
    )


def test_solo_mute_and_faders_keep_the_playing_position(cli, page):
    cli("demo", "seconds=8")
    page.goto(Path("out/samba/report.html").absolute().as_uri())
    assert page.locator("h3").all_inner_texts() == ["mixture", "source_1", "source_2"]
    assert page.locator("h2").all_inner_texts() == ["Scores in dB", "Components", "Cost"]
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 0).length") == 6
    page.click("#play")
    page.wait_for_function("player.position > 0.3")
    gains(page, "0,1,1")
    started = page.evaluate("player.started")
    for lane, button, expected in [
        (1, "solo", "0,1,0"),
        (0, "solo", "1,0,0"),
        (0, "solo", "0,1,1"),
        (1, "mute", "0,0,1"),
    ]:
        page.locator(f".{button}").nth(lane).click()
        gains(page, expected)
    page.get_by_label("Level of source_2").fill("6")
    gains(page, "0,0,2")
    assert page.locator(".fader output").all_inner_texts() == ["0 dB", "0 dB", "+6 dB"]
    assert page.evaluate("[player.started, player.offset]") == [started, 0]
    page.click("#play")
    page.locator(".scrub").nth(2).click()
    assert page.evaluate("player.position") == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("command", ["separate", "evaluate"])
def test_the_index_sorts_by_score_and_names_stay_text(cli, page, track, duo, command):
    other = shutil.copytree(track, track.with_name(NASTY))
    (other / "shaker.wav").unlink()
    write(other / f"{NASTY}.wav", duo[1].roll(3, -1), 16000)
    cli("separate", track.parent, "method=nmf", "-o", "stems")
    paths = [track.parent, "stems"] if command == "evaluate" else [track.parent, "method=nmf"]
    cli(command, *paths)
    cli(command, *paths, "report=true")
    page.goto(Path("out/index.html").absolute().as_uri())
    for expected in (["duo", NASTY], [NASTY, "duo"]):
        page.get_by_role("button", name="SI-SDR").click()
        assert page.locator("td a").all_inner_texts() == expected
    page.locator("td a").first.click()
    page.wait_for_selector("#play:enabled")
    assert page.inner_text("h1") == NASTY
    assert NASTY in page.locator("td").all_inner_texts()


def test_a_sweep_links_to_its_jobs(cli, page, track):
    cli("separate", track, "-m", "method=hpss,nmf", "report=true")
    page.goto(Path("out/index.html").absolute().as_uri())
    for _ in range(2):
        page.locator("td a").first.click()
    assert page.locator("h3").all_inner_texts() == ["mixture", "source_1", "source_2"]


@pytest.mark.parametrize(
    ("shape", "words"),
    [((1, 1), []), ((6, 9000), ["method=hpss_nmfd"]), ((1, 99999), ["long.seconds=4"])],
)
def test_odd_and_silent_inputs_get_a_report(cli, shape, words):
    write("odd.wav", torchsep.audio.samba(seconds=1)[0, :, :1].expand(shape), 8000)
    cli("separate", "odd.wav", "report=true", "sources=2", *words)
    assert Path("out/odd/report.html").read_text().count('class="lane"') == 3


def test_stems_share_a_colour_scale_and_components_their_stems_colour(duo):
    quiet, loud = (report.plot_spectrogram(g * duo[0], 16000, scale=duo[0]) for g in (0.1, 1))
    peaks = [figure.axes[0].collections[0].get_array().max() for figure in (quiet, loud)]
    assert peaks == pytest.approx([-20, 0], abs=0.01)
    stems = torchsep.separate(
        duo.sum(0), 16000, "nmf", groups=[[1, 3], [2]], overrides=["method.model.rank=3"]
    )
    shades = [
        tuple(c.get_facecolor()[0])
        for c in report.plot_components(stems, 16000).axes[0].collections
    ]
    assert shades[0] == shades[1] != shades[2]
