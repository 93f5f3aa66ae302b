"""Score the default classifier on what it never learned from.

python benchmarks/instruments.py SETS [collections strangers real few parts stems mixtures samba]

`strangers` needs the sounds that ``make instruments`` renders.
"""

import csv
import re
import sys
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path
from random import Random
from statistics import fmean

import torch
from common import DATA, RATE, ROOT, read, table
from separation import tracks

import torchsep
from recipes import libraries, noises, solos
from torchsep import config
from torchsep.features.harmonics import heard
from torchsep.labels.families import FAMILIES, PERCUSSION
from torchsep.metrics.matching import match_stems
from torchsep.networks import load
from torchsep.networks.classification.base import Labels
from torchsep.separation.labelling import label_stems, load_labeller
from torchsep.training.classification.calibration import calibration_error
from torchsep.training.classification.finetune import embedded, fitted
from torchsep.training.excerpts import read_at

NETWORK = load("instruments")
MEMBERS = {pair: i for i, own in enumerate(NETWORK.settings["left_out"]) for pair in own}


def left_out(rows):
    """By class and collection: what the member that never heard them says of each file."""
    found = defaultdict(list)
    for path, label, collection in rows:
        if (member := MEMBERS.get(f"{label}/{collection}")) is not None:
            audio = torchsep.audio.read(path)
            logits = NETWORK.logits(heard(audio.waveform, audio.sample_rate))[member]
            found[label, collection].append(Labels(NETWORK.calibrated(logits), NETWORK.classes))
    return found


def collections(sets):
    """The notes and strokes of classes with several collections. Each such pair counts alike."""
    found, rows = left_out(libraries.originals()), []
    others = Counter(label for label, _ in found)
    found = {pair: own for pair, own in found.items() if others[pair[0]] > 1}
    for name, struck in (("Pitched", (False,)), ("Percussion", (True,)), ("All", (False, True))):
        pairs = {k: own for k, own in found.items() if (FAMILIES[k[0]] == PERCUSSION) in struck}
        facts = torch.tensor(
            [
                (
                    1 / len(own),
                    x.confidence,
                    x.label == label,
                    x.family == FAMILIES[label],
                    x.label == "unknown",
                )
                for (label, _), own in pairs.items()
                for x in own
            ]
        )
        weights, confidence, right = facts.T[:3]
        shares = [f"{share:.1%}" for share in weights @ facts[:, 2:] / weights.sum()]
        rows.append(
            [
                name,
                len(pairs),
                len(facts),
                *shares,
                f"{calibration_error(confidence, right, weights):.3f}",
            ]
        )
    header = ["", "Collections", "Files", "Class", "Family", "Called unknown", "Calibration error"]
    return table(header, rows)


def strangers(sets):
    index = ROOT / "out" / "checkpoints" / "rendered-solos" / "recorded.csv"
    rows = list(csv.reader(index.read_text().splitlines()))
    found = left_out((index.parent / file, *own) for file, *own in rows if own[0] == "unknown")
    synthetic = {*(kind.__name__ for kind in noises.KINDS), *solos.EFFECTS}
    synthetic |= {kind for _, _, kind in libraries.noises()}
    shares = defaultdict(list)
    for (_, kind), own in found.items():
        group = "Noises and synthesisers" if kind in synthetic or "synth" in kind else "Instruments"
        shares[group].append(fmean(x.label == "unknown" for x in own))
    return table(
        ["", "Kinds", "Called unknown"], [[k, len(v), f"{fmean(v):.1%}"] for k, v in shares.items()]
    )


def real(sets):
    """Amateurs' notes by all members, and each real solo by the one that left its source out."""
    clips = [(path, path.parent.name, "") for path in sorted(DATA.glob("clips/*/*"))]
    generator, rows = torch.Generator().manual_seed(0), []
    for name, files in (("clips", clips), ("phrases", [*libraries.phrases()])):
        true = torch.tensor([NETWORK.classes.index(label) for _, label, _ in files])
        given, chances = torch.isin(torch.arange(len(NETWORK.classes)), true), []
        for path, label, collection in files:
            audio = torchsep.audio.read(path)
            x = heard(audio.waveform, audio.sample_rate)
            hiss = torch.randn(x.shape, generator=generator) * x.std() * 10 ** (-35 / 20)
            logits = NETWORK.logits(torch.stack([x, x + hiss]))
            own = logits[MEMBERS[f"{label}/{collection}"]] if collection else logits.mean(0)
            chances.append(NETWORK.calibrated(own))
        clean, hissing = torch.stack(chances, 1)
        right = [own.argmax(1) == true for own in (clean, hissing, clean * given)]
        shares = [*right, NETWORK.stranger[clean.argmax(1)]]
        rows.append([name, len(files), *(f"{own.float().mean():.1%}" for own in shares)])
    return table(["", "Files", "Class", "In hiss", "With `classes`", "Called unknown"], rows)


def strangers_clips():
    """(class, collection, mono samples) for the classes that several scoring sets have."""
    found = [
        (p.parent.name, "freesound", read_at(p, 16000)[0]) for p in sorted(DATA.glob("clips/*/*"))
    ]
    takes = [
        (p.stem, p.parent.name.partition("_")[0], p) for p in sorted(DATA.glob("chamber/*/*.flac"))
    ]
    for pattern, step in {
        "band/*/vocals.flac": 1,
        "singers/*.ogg": 3,
        "karaoke/test/*/vocals.flac": 3,
    }.items():
        takes += [("voice", pattern, path) for path in sorted(DATA.glob(pattern))[::step]]
    for label, collection, path in takes:
        cuts = read_at(path, 16000)[0].unfold(0, 32000, 32000)
        cuts = cuts[cuts.std(1) > 0.5 * cuts.std(1).max()]
        found += [(label, collection, own) for own in cuts[: 8 if "trios" in collection else 2]]
    counts = Counter(label for label, _ in {own[:2] for own in found})
    return [own for own in found if counts[own[0]] > 1]


def few(sets):
    """What ``model=finetune`` learns from five clips of each class, over 30 draws.

    Each pair of a class and a collection counts alike.
    """
    recipe, clips = config.settled("train", {"model": "finetune"}, ())["model"], strangers_clips()
    classes, pairs = sorted({own[0] for own in clips}), sorted({own[:2] for own in clips})
    labels, groups = (
        torch.tensor([names.index(own[cut]) for own in clips])
        for names, cut in ((classes, 0), (pairs, slice(2)))
    )
    inputs = torch.stack(
        [embedded(NETWORK, x, recipe["variations"], Random(n)) for n, (*_, x) in enumerate(clips)]
    )
    rng, rows = Random(0), []
    for apart in (False, True):
        shares = []
        for _ in range(30):
            held = {
                rng.choice([n for n, own in enumerate(pairs) if own[0] == name]) for name in classes
            }
            free = [n for n, own in enumerate(groups.tolist()) if not (apart and own in held)]
            chosen = [
                n
                for own in range(len(classes))
                for n in rng.sample([n for n in free if labels[n] == own], 5)
            ]
            weight, bias = fitted(inputs[chosen], labels[chosen], len(classes), recipe["ridge"])
            right, unseen = (
                (inputs[:, 0] @ weight.T + bias).argmax(1) == labels,
                torch.ones(len(clips), dtype=bool),
            )
            unseen[chosen] = False
            shares.append(
                fmean(
                    right[unseen & (groups == own)].float().mean()
                    for own in (held if apart else range(len(pairs)))
                )
            )
        rows.append(
            [
                "Another collection" if apart else "The same collections",
                f"{fmean(shares):.1%}",
                f"{min(shares):.1%}",
            ]
        )
    return table([f"{', '.join(classes)}, scored on", "Named right", "Worst draw"], rows)


def plain(name):
    """As the sets name it. Any saxophone counts."""
    return re.sub(r"^\w+_sax$", "saxophone", re.sub(r"_\d+$|french_", "", name))


def scores(pairs):
    kin = {plain(name): family for name, family in FAMILIES.items()}
    said = [(plain(name), true) for name, true in pairs]
    right = fmean(a == b for a, b in said), fmean(kin.get(a) == kin[b] for a, b in said)
    return table(["Sounds", "Class", "Family"], [[len(said), *(f"{x:.0%}" for x in right)]])


def parts(sets):
    paths = sorted(DATA.glob("chamber/*/*.flac"))
    return scores((NETWORK.classify(read(path), RATE).label, path.stem) for path in paths)


@cache
def separated(folder):
    """The blind stems of each track, and the true source of each."""
    found = []
    for sources in tracks(folder):
        stems = torchsep.separate(sum(sources.values()), RATE, sources=len(sources))
        matches = match_stems(
            stems.audio, stems.names, torch.stack([*sources.values()]), [*sources]
        )
        found.append((stems.audio[[match.stem for match in matches]], [*sources]))
    return found


def named(folder, label):
    labeller = load_labeller(label)
    for stems, true in separated(folder):
        yield from zip(label_stems(labeller, stems, RATE), true, strict=True)


def stems(sets):
    return scores(named(sets / "duets", True))


def mixtures(sets):
    rows = []
    for name in ("duets", "chamber"):
        right = said = playing = 0
        for sources in tracks(sets / name):
            found = set(
                map(plain, torchsep.classify(sum(sources.values()), RATE, mixture=True).label)
            )
            right, said, playing = (
                right + len(found & {*sources}),
                said + len(found),
                playing + len(sources),
            )
        rows.append([name, f"{right / said:.0%}", f"{right / playing:.0%}"])
    return table(["Set", "Precision", "Recall"], rows)


def samba(sets):
    """`percussion` trained on these takes, so this shows only whether ``true`` defers to it."""
    rows = [
        [
            name,
            *(
                f"{fmean(a == b for a, b in named(sets / name, own)):.0%}"
                for own in (True, "percussion")
            ),
        ]
        for name in ("duos", "duos-hall", "ensembles")
    ]
    return table(["Set", "`label=true`", "`label=percussion`"], rows)


if __name__ == "__main__":
    every = collections, strangers, real, few, parts, stems, mixtures, samba
    tables = {own.__name__: own for own in every}
    for name in sys.argv[2:] or tables:
        print(f"{name}\n{tables[name](Path(sys.argv[1]))}\n", flush=True)
