"""Score every method, and rewrite the tables of docs/separation-scores.md.

python benchmarks/separation.py SETS [methods pitched published random long concerts drums scored]
"""

import json
import math
import re
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import torch
from common import DATA, RATE, ROOT, mean_si_sdr, read, table
from material import random_mixtures

import torchsep
from recipes.takes import UNSEEN
from torchsep import config
from torchsep.audio import mix, write
from torchsep.cli import main
from torchsep.dsp.resample import resample
from torchsep.metrics import bss_eval_sources
from torchsep.metrics.matching import match_stems

PAGE = ROOT / "docs" / "separation-scores.md"
SETS = ("duos", "duos-hall", "ensembles", "band", "band-stereo")
#: The trained separators have seen most takes of the sets, and the others are for other material.
ELSEWHERE = {"supervised", "neural", "scored", "pitched", "percussion", "ilrma", "fastmnmf"}
ELSEWHERE |= {"vocals", "song", "kit", "song_kit", "demucs", "htdemucs", "pretrained", "msst"}
VARIANTS = ("auto grouping=timbre", "auto grouping=oracle", "recursive method.window=oracle")
#: SDR in dB of reco-reco, surdo, pandeiro and tamborim (Tomaz Júnior 2016).
PUBLISHED = {
    ("median", "dry"): (2.5, 18.6, 13.4, 5.3),
    ("nmfd", "dry"): (-14.3, -13.6, -5.1, -16.5),
    ("median", "court"): (5.2, 25.8, 5.8, -1.5),
    ("nmfd", "court"): (-16.1, -11.0, -14.0, -13.3),
}


@cache
def tracks(folder):
    """The sources of each track, by name."""
    return [
        {path.stem: read(path) for path in sorted(track.glob("*.wav")) if path.stem != "mixture"}
        for track in sorted(folder.iterdir())
    ]


def separate(words, sources):
    """`words` is a method and any overrides. Only oracles read the references."""
    method, *overrides = words.split()
    with warnings.catch_warnings(action="ignore"):
        return torchsep.separate(
            sum(sources.values()),
            RATE,
            method,
            len(sources),
            references=sources,
            overrides=overrides,
        )


def score(words, sources):
    return mean_si_sdr(separate(words, sources), sources)


def method_row(sets, words):
    means = (fmean(score(words, sources) for sources in tracks(sets / name)) for name in SETS)
    return [f"`{words}`", *(f"{mean:.1f}" for mean in means)]


def methods(sets, pool):
    names = sorted({*config.choices("method"), *VARIANTS} - ELSEWHERE)
    return table(["Method", *SETS], pool.map(partial(method_row, sets), names))


def pitched_track(words, sources):
    """The score, and by how many the count is off."""
    counted = torchsep.separate(sum(sources.values()), RATE, sources="auto")
    return score(words, sources), abs(len(counted.names) - len(sources))


def rendered(sets):
    """Ensembles of the collections that the networks left out. Their noise is no source."""
    if not (folder := sets / "rendered").exists():
        command = [sys.executable, "-m", "recipes.music", "stems", folder, "60", "--validation"]
        subprocess.run(command, cwd=ROOT, check=True)
    for track in sorted(folder.iterdir()):
        stems = {p.stem: resample(read(p), 16000, RATE) for p in sorted(track.glob("*-?.flac"))}
        if len(stems) > 1:
            yield stems


def pitched(sets, pool):
    groups = {name: tracks(sets / name) for name in ("duets", "chamber")}
    for stems in rendered(sets):
        drums = any(name.startswith("drums") for name in stems)
        groups.setdefault("rendered, with drums" if drums else "rendered", []).append(stems)
    rows = []
    for name, own in groups.items():
        scores, errors = zip(*pool.map(partial(pitched_track, "auto"), own), strict=True)
        worst = sorted(scores)[: math.ceil(len(own) / 10)]
        counts = (f"{fmean(error <= most for error in errors):.0%}" for most in (0, 1))
        rows.append([name, len(own), f"{fmean(scores):.1f}", f"{fmean(worst):.1f}", *counts])
    return table(["Set", "Tracks", "Mean", "Worst tenth", "Counted right", "Within one"], rows)


def concert_row(instruments):
    """The four chorales end to end."""
    pieces = [
        {n: read(p / f"{n}.flac") for n in instruments} for p in sorted(DATA.glob("chamber/bach*"))
    ]
    lengths = [min(x.shape[1] for x in piece.values()) for piece in pieces]
    cuts = [
        torch.stack([x[:, :n] for x in own.values()])
        for own, n in zip(pieces, lengths, strict=True)
    ]
    short = fmean(score("auto", dict(zip(instruments, cut, strict=True))) for cut in cuts)
    stems = as_one(torch.cat(cuts, -1), instruments).split(lengths, -1)
    whole = fmean(torchsep.metrics.si_sdr(*pair).mean() for pair in zip(stems, cuts, strict=True))
    return [", ".join(instruments), f"{short:.1f}", f"{whole:.1f}"]


def concerts(sets, pool):
    bands = [("saxophone", "violin"), ("bassoon", "saxophone", "clarinet", "violin")]
    return table(
        ["Instruments", "Piece by piece", "As one recording"], pool.map(concert_row, bands)
    )


def as_one(sources, instruments):
    """The stems that the command makes of a long recording, in the order of its sources."""
    with tempfile.TemporaryDirectory() as folder:
        write(f"{folder}/long.wav", sources.sum(0), RATE)
        main(["separate", f"{folder}/long.wav", "-o", folder, f"sources={len(instruments)}"])
        files = json.loads(Path(folder, "long/manifest.json").read_text())["stems"].values()
        stems = torch.stack([read(Path(folder, "long", file)) for file in files])
    return stems[[match.stem for match in match_stems(stems, list(files), sources, instruments)]]


def scored(sets, pool):
    with tempfile.TemporaryDirectory() as out:
        done = torchsep.run("separate", sets / "chamber", out, score=True).done
    means = {
        p.parent.name: fmean(row["si_sdr"] for row in own["scores"]) for p, own in done.items()
    }
    return table([*means, "Mean"], [[f"{x:.1f}" for x in (*means.values(), fmean(means.values()))]])


def published_row(sets, case):
    (label, words), room = case
    scores = []
    for duo in (("reco-reco", "surdo"), ("pandeiro", "tamborim")):
        solos = [read(sets / "duos" / "_".join(duo) / f"{name}.wav") for name in duo]
        court = config.instantiate(
            config.resolved(config.compose("mix", {"room": "court"}))["room"]
        )
        sources = mix(solos, responses=court.responses(2, RATE) if room == "court" else None)
        audio = separate(words, dict(zip(duo, sources, strict=True))).audio
        scores += max(
            (bss_eval_sources(x, sources).sdr for x in (audio, audio.flip(0))), key=sum
        ).tolist()
    theirs = [f" ({value})" for value in PUBLISHED.get((label, room), ())] or [""] * 4
    return [f"`{words}`", room, *(f"{a:.1f}{b}" for a, b in zip(scores, theirs, strict=True))]


def published(sets, pool):
    systems = {
        "median": "hpss experiment=percussion_median",
        "nmfd": "nmfd experiment=percussion_nmfd",
        "masks": "nmfd",
        "auto": "auto",
    }
    cases = [(system, room) for room in ("dry", "court") for system in systems.items()]
    header = ["Method", "Room", "Reco-reco", "Surdo", "Pandeiro", "Tamborim"]
    return table(header, pool.map(partial(published_row, sets), cases))


def random_row(half):
    """Settings were chosen on the first half of the unseen takes, and never on the second."""
    mixtures = [
        s for _, s in random_mixtures(UNSEEN["grouping"][half::2], 60, [2, 3, 2, 4], seed=1)
    ]
    row = [("development", "kept aside")[half]]
    for words in ("nmf", "auto"):
        scores = sorted(score(words, sources) for sources in mixtures)
        row.append(f"{fmean(scores):.1f} ({fmean(scores[: len(scores) // 10]):.1f})")
    errors = [
        len(torchsep.separate(sum(s.values()), RATE, sources="auto").names) - len(s)
        for s in mixtures
    ]
    return [*row, *(f"{fmean(abs(error) <= most for error in errors):.0%}" for most in (0, 1))]


def random(sets, pool):
    return table(
        ["Takes", "`nmf`", "`auto`", "Counted right", "Within one"], pool.map(random_row, (0, 1))
    )


def long_row(instruments):
    """Ten minutes made of 50 stretches of unseen takes. The last instrument rests for five."""
    generator, stretches = torch.Generator().manual_seed(0), []
    takes = [[read(t) for t in UNSEEN["grouping"] if t.parent.name == name] for name in instruments]
    for index in range(50):
        solos = [own[index // 5 % len(own)] for own in takes]
        starts = [int(torch.randint(x.shape[1], (), generator=generator)) for x in solos]
        cuts = [
            x.tile(3)[:, at : at + 12 * RATE] / x.std() / 50
            for x, at in zip(solos, starts, strict=True)
        ]
        stretches.append(torch.stack([*cuts[:-1], cuts[-1] * (not 20 <= index < 25)]))
    sources, short = torch.cat(stretches, -1), []
    for stretch in stretches:  # each with its best assignment, and told how many play
        playing = {n: x for n, x in zip(instruments, stretch, strict=True) if x.any()}
        short.append(score("auto", playing) if len(playing) == len(instruments) else None)
    stems = as_one(sources, instruments)
    each = torchsep.metrics.si_sdr(
        *(x.unflatten(-1, (50, -1)).movedim(-2, 0) for x in (stems, sources))
    )
    pairs = [
        (a, b.clamp_min(-30).mean()) for a, b in zip(short, each, strict=True) if a is not None
    ]
    return [", ".join(instruments), *(f"{fmean(own):.1f}" for own in zip(*pairs, strict=True))]


def long(sets, pool):
    bands = [("surdo", "pandeiro", "agogo"), ("tanta", "reco-reco", "tamborim")]
    return table(["Instruments", "In 12 s pieces", "As one recording"], pool.map(long_row, bands))


def drums_row(method):
    scores = []
    for song in (DATA / "band").iterdir():
        stems = {path.stem: read(path)[:, 12 * RATE :] for path in song.glob("*.flac")}
        if stems["drums"].shape[1] > 4 * RATE:
            pair = mix([stems.pop("drums"), mix(list(stems.values())).sum(0)])
            scores.append(score(method, dict(zip(("percussive", "harmonic"), pair, strict=True))))
    return [f"`{method}`", len(scores), f"{fmean(scores):.1f}"]


def drums(sets, pool):
    return table(["Method", "Songs", "SI-SDR"], pool.map(drums_row, ("hpss", "drums")))


if __name__ == "__main__":
    tables = {
        own.__name__: own
        for own in (methods, pitched, published, random, long, concerts, drums, scored)
    }
    with ProcessPoolExecutor(
        torch.get_num_threads(), get_context("spawn"), torch.set_num_threads, (1,)
    ) as pool:
        for name in sys.argv[2:] or tables:
            print(text := tables[name](Path(sys.argv[1]), pool), flush=True)
            block = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
            PAGE.write_text(re.sub(block, text + "\n", PAGE.read_text(), count=1))
