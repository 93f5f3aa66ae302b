"""Write collections of stems, each as a folder of songs that ``torchsep train`` takes.

    python -m recipes.songs song|instrumentals|sections|rock|soundtracks|modern|kit|routes|live OUT

Each clip follows from its number alone, and those already in OUT are kept, so an interrupted run
resumes. docs/data.md names the Debian packages that it needs.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import soundfile
import torch
from scipy.signal import resample_poly

from recipes import DATA, composing, samples, singers, takes
from recipes.ensembles import Stage
from recipes.samples import Bank
from recipes.songs import (
    LENGTH,
    RATE,
    SECONDS,
    SHARE,
    arrangements,
    bands,
    clones,
    effects,
    kits,
    sections,
)
from recipes.studio import compressed, levelled, through_codec
from torchsep.separation import Multistem

Stems = dict[str, np.ndarray]

_LEVEL = -27  # dB of a stem while it sounds, which leaves room for a drum's peaks
_BAND = "bass+drums+other"
_AT_ONCE = 20
_MULTITRACKS = sorted(DATA.glob("multitrack/train/*"))
_UNLABELLED = [own for own in clones.RECORDS if not clones.held_out(own)]
_GUITAR_SONGS = sorted(p.parent for p in SHARE.glob("games/fretsonfire/data/songs/*/*/guitar.ogg"))
_SOLOS = sorted(set(takes.TAKES) - set(takes.UNSEEN["grouping"]))
_GAMES = [
    path
    for folder in ("hyperrogue/music", "games/xmoto/Textures/Musics", "games/singularity/music")
    for path in sorted((SHARE / folder).glob("*.ogg"))
]
_RECORDS = [
    path
    for folder in ("games/supertuxkart/data/music", "scummvm/drascula/audio")
    for path in sorted((SHARE / folder).glob("*.ogg"))
    if soundfile.info(path).duration > 45
    and "fast" not in path.stem
    and path.stem not in ("track1", "track2", "track19", "track30", "kart_grand_prix")  # sung?
]
_SOUNDTRACKS = [
    path
    for folder in ("games/hedgewars/Data", "games/supertux2", "freedroidrpg/data/sound")
    for path in sorted((SHARE / folder).glob("[Mm]usic/**/*.ogg"))
    if soundfile.info(path).duration > 45
]


@cache
def _performers(pattern: str) -> list[list[Path]]:
    """The files of each singer or player."""
    found: dict[tuple[Path, str], list[Path]] = {}
    for path in sorted(DATA.glob(pattern)):
        found.setdefault((path.parent, path.stem.rpartition("-")[0]), []).append(path)
    return list(found.values())


def _strung(files: list[Path], rng: Random, length: int = LENGTH) -> np.ndarray:
    """Recordings end to end, with breaths between them."""
    audio = np.zeros(0, np.float32)
    while len(audio) < length:
        own = effects.read(rng.choice(files))
        own = levelled(own[rng.randint(0, max(0, len(own) - length // 2)) :])
        ends = np.minimum(np.arange(len(own)), np.arange(len(own))[::-1]) / 400
        audio = np.r_[audio, own * ends.clip(0, 1), np.zeros(rng.randint(0, RATE // 3))]
    return audio[:length].astype(np.float32)


def _shouted(
    files: list[Path], rng: Random, top: float | None = None, *, rough: bool = False
) -> Stems:
    """Most singers in the collections are calm, and most on records are high and loud."""
    shift = rng.choice([0, rng.uniform(-2, 3), rng.uniform(2, 8)])
    voice = _strung(files, rng, round(LENGTH * 2 ** (shift / 12)))
    voice = effects.fitted(effects.sped(effects.widened(voice, top, rng) if top else voice, shift))
    if shift:
        voice = effects.reshaped(voice, -shift * rng.uniform(0.7, 1), rng.uniform(0, 1.2))
    if rough:
        voice = compressed(effects.roughened(voice, rng), rng)
    return {"vocals": effects.lead(voice, rng)}


def singing(number: int, rng: Random, *, rough: bool = False) -> Stems:
    everyone = _performers("singing/*/*")
    # RAVDESS has many singers, but only two sentences.
    odds = [len(own) * (0.4 if "ravdess" in own[0].name else 1) for own in everyone]
    return _shouted(rng.choices(everyone, odds)[0], rng, rough=rough)


def amateurs(number: int, rng: Random, *, rough: bool = False) -> Stems:
    first = rng.randrange(len(singers.CLIPS) - 3)
    files = [clip / "vocals.ogg" for clip in singers.CLIPS[first : first + 3]]
    return _shouted(files, rng, 8000, rough=rough)


def rockers(number: int, rng: Random) -> Stems:
    return (singing if number % 3 else amateurs)(number, rng, rough=True)


def processed(number: int, rng: Random) -> Stems:
    """A voice as electronic music has it."""
    voice = _strung(rng.choice(_performers("singing/*/*")), rng, 2 * LENGTH)
    voice = effects.fitted(effects.sped(voice, rng.choice([0, rng.uniform(-7, 10)])))
    if rng.random() < 0.5:
        voice = effects.reshaped(voice, rng.uniform(-5, 5), rng.uniform(0, 1))
    return {"vocals": effects.washed(compressed(voice, rng), rng)}


def actors(number: int, rng: Random) -> Stems:
    """Lively speech, which stands in for rap and for half-spoken verses."""
    part = f"*/{rng.choice(['cs', 'nl'])}/*-{rng.choice('mv')}-*.ogg"
    files = sorted((SHARE / "games/fillets-ng/sound").glob(part))
    files = [own for own in rng.sample(files, 30) if soundfile.info(own).frames > 10_000]
    return _shouted(files, rng, 10_000, rough=number % 3 == 0)


def karaoke(number: int, rng: Random) -> Stems:
    clip = singers.CLIPS[number]
    files = {"vocals": clip / "vocals.ogg", _BAND: clip / "accompaniment.ogg"}
    stems = {name: effects.read(path) for name, path in files.items()}
    return (
        {n: effects.widened(x, 8000, rng) for n, x in stems.items()} if number % 3 == 0 else stems
    )


def soloists(number: int, rng: Random) -> Stems:
    """A real player where a singer might be, alone or over a real accompaniment."""
    instrument = rng.choice(["clarinet", "flute", "tenor_sax", "tenor_sax", "trumpet", "violin"])
    audio = _strung(rng.choice(_performers(f"phrases/{instrument}/*")), rng, 2 * LENGTH)
    audio = effects.lead(effects.fitted(effects.sped(audio, rng.uniform(-5, 4))), rng)
    if rng.random() < 0.5:
        audio = levelled(audio) + levelled(guitars(number, rng)["other"], rng.uniform(-9, 0))
    return {"other": audio}


def guitars(number: int, rng: Random) -> Stems:
    """Real playing, recorded direct, through amplifiers. Or a piano."""
    room, spectrum, name = effects.studio(rng), 0, rng.choice(["electric_guitar"] * 5 + ["piano"])
    for _ in range(rng.choice([1, 1, 2])):
        audio = _strung(sorted(DATA.glob(f"phrases/{name}/*")), rng)
        if name != "piano":
            audio = effects.amplified(audio, rng, (-12, 30))
        spectrum += room.place(audio, 0, wet=10 ** rng.uniform(-1.4, -0.2), pan=rng.uniform(-1, 1))
    stems = {"other": room.record(spectrum)}
    if rng.random() < 0.4:
        bass = _strung(sorted(DATA.glob("phrases/electric_bass/*")), rng)
        bass = effects.saturated(compressed(bass, rng), rng.uniform(-12, 6))
        stems["bass"] = room.record(room.place(bass, 0, wet=0.02))
    return stems


def beats(number: int, rng: Random) -> Stems:
    loop = effects.read(rng.choice(kits.loops() if number % 4 else _SOLOS))
    room, audio = effects.studio(rng), np.resize(effects.sped(loop, rng.uniform(-3, 2)), LENGTH)
    return {"drums": room.record(room.place(audio, 0, wet=10 ** rng.uniform(-1.5, -0.4)))}


def multitracks(number: int, rng: Random) -> Stems:
    return _remixed(_MULTITRACKS, number, rng)


def band_songs(number: int, rng: Random) -> Stems:
    return _remixed(clones.BANDS, number, rng)


def electronic(number: int, rng: Random) -> Stems:
    return _remixed(clones.ELECTRONIC, number, rng)


def _remixed(songs: list[Path], number: int, rng: Random) -> Stems:
    """Each real song whole and as it is, and then excerpts of it that are mixed anew."""
    stems = _multitrack(songs[number % len(songs)])
    if number < len(songs):
        return stems
    start, found = rng.randint(0, max(0, stems["drums"].shape[1] - LENGTH)), {}
    for name, whole in stems.items():
        audio, room = effects.fitted(whole[:, start:]), effects.studio(rng)
        if audio.std() < 0.1 * whole.std():
            continue
        if name == "vocals":
            found[name] = effects.lead(audio.mean(0), rng)
            continue
        audio = compressed(audio, rng) if rng.random() < 0.6 else audio
        audio = effects.saturated(audio, rng.uniform(-14, 0)) if rng.random() < 0.3 else audio
        wet = 10 ** rng.uniform(-1.6, -0.3) * (0.1 if name == "bass" else 1)
        found[name] = room.record(room.place(audio, 0, wet=wet))
    return found


@cache
def _multitrack(song: Path) -> Stems:
    if song not in _MULTITRACKS:
        return clones.stems(song)
    return {path.stem: effects.read(path, mono=False) for path in sorted(song.iterdir())}


def real_kits(number: int, rng: Random) -> Stems:
    """A real drummer on a real kit."""
    audio, room = np.resize(effects.read(clones.KITS[number]), LENGTH), effects.studio(rng)
    audio = compressed(audio, rng) if rng.random() < 0.6 else audio
    return {"drums": room.record(room.place(audio, 0, wet=10 ** rng.uniform(-1.6, -0.4)))}


def separated(number: int, rng: Random) -> Stems:
    """A record, model-labelled: those of the shipped network's stems that are clearly there."""
    song = Multistem("song", shifts=(-1, 2, 5))
    with torch.no_grad():
        audio = song(torch.from_numpy(effects.read(_UNLABELLED[number]))[None, None], RATE).audio[0]
    shares = audio.square().sum((1, 2)) / audio.square().sum()
    each = zip(song.names, audio.numpy(), shares, strict=True)
    return {name: own for name, own, share in each if share > 0.05}


def metal(number: int, rng: Random) -> Stems:
    """The guitar alone, or the band, which may hold another guitar."""
    name, file = ("other", "guitar.ogg") if number % 2 else (_BAND, "song.ogg")
    return {name: effects.read(_GUITAR_SONGS[number // 2] / file, mono=False)}


def games(number: int, rng: Random) -> Stems:
    return {_BAND: effects.read(_GAMES[number], mono=False)[:, 10 * RATE : 100 * RATE]}


def records(number: int, rng: Random) -> Stems:
    return {_BAND: effects.read(_RECORDS[number], mono=False)[:, 5 * RATE : 125 * RATE]}


def soundtracks(number: int, rng: Random) -> Stems:
    return {_BAND: effects.read(_SOUNDTRACKS[number], mono=False)[:, 5 * RATE : 125 * RATE]}


def ensembles(number: int, rng: Random) -> Stems:
    """Chamber music: rendered lines, real soloists over them, or real soloists alone."""
    stage = Stage(Bank(bands.recorded_players(), {}), rng, SECONDS, rng.gauss(0, 0.1))
    lineups = {Stage.close_harmony: 3, Stage.duet: 3, Stage.sonata: 3, Stage.counterpoint: 2}
    played = [own.audio for own in stage.any_of(lineups) if own.instrument != "voice"]
    played = [resample_poly(own, RATE, samples.RATE) for own in played] if number % 3 else []
    while len(played) < 2 or (len(played) < 4 and rng.random() < 0.4):
        instrument = rng.choice(["clarinet", "flute", "tenor_sax", "trumpet", "violin", "violin"])
        audio = _strung(rng.choice(_performers(f"phrases/{instrument}/*")), rng, 2 * LENGTH)
        played.append(effects.sped(audio, rng.uniform(-7, 3)))
    room, wet, spectrum = effects.studio(rng), 10 ** rng.uniform(-1.8, -0.1), 0
    for audio in map(effects.fitted, played):
        audio = effects.wobbled(audio, rng, rng.uniform(0.1, 0.5)) if rng.random() < 0.3 else audio
        spectrum += room.place(audio, rng.gauss(0, 2), wet=wet, pan=rng.gauss(0, 0.25))
    quiet = ("vocals", "drums", "bass")[: rng.choice([1, 3, 3])]
    return dict.fromkeys(quiet, np.zeros(LENGTH)) | {"other": room.record(spectrum)}


def choirs(number: int, rng: Random) -> Stems:
    """Voices alone: real singers in harmony with themselves or with others, or rendered ones."""
    stage, kind = Stage(Bank([], {}), rng, SECONDS, rng.gauss(0, 0.1)), number % 4
    if kind == 0:
        lines = [resample_poly(own.audio, RATE, samples.RATE) for own in stage.choir()]
    elif kind == 1:
        piece = composing.Piece(rng, SECONDS)
        written = composing.chorale(piece, [(41, 60), (50, 69), (55, 74), (60, 79)])
        font, program = rng.choice([*kits.FONTS]), rng.choice([52, 52, 53])
        played = (
            [
                (n.start, min(n.end, SECONDS) - n.start, round(n.midi), 90)
                for n in timed
                if 0 <= n.start < min(n.end, SECONDS)
            ]
            for timed in (piece.performed(own, 0.02) for own in written)
        )
        bands.synthesise(parts := [bands.Part(program, notes, font) for notes in played])
        lines = [np.atleast_2d(own.audio).mean(0) for own in parts]
    else:
        everyone = _performers("singing/*/*")
        lines = [
            _strung(own, rng) for own in rng.sample(everyone, 1 if kind == 2 else rng.randint(3, 6))
        ]
        for step in rng.sample([-12, -9, -7, -5, -4, -3, 3, 4, 5], rng.randint(2, 4) * (kind == 2)):
            lines.append(singers.harmony(lines[0], step, rng))
    room, wet, spectrum = effects.studio(rng), 10 ** rng.uniform(-1.3, 0.3), 0
    for line in map(effects.fitted, lines):
        spectrum += room.place(line, rng.gauss(0, 1.5), wet=wet, pan=rng.gauss(0, 0.3))
    return {"other": room.record(spectrum)}


def sambas(number: int, rng: Random) -> Stems:
    """Percussion alone. A cuíca can pass for a voice, so every second clip has one."""
    audio = percussionists(number, rng)["percussion"]
    if number % 2:
        solo = effects.read(rng.choice([own for own in _SOLOS if own.parent.name == "cuica"]))
        solo = np.resize(effects.sped(solo[rng.randrange(3 * RATE) :], rng.uniform(-4, 3)), LENGTH)
        audio = levelled(audio) + levelled(effects.lead(solo, rng))
    return dict.fromkeys(("vocals", "bass", "other"), np.zeros(LENGTH)) | {"drums": audio}


def drummers(number: int, rng: Random) -> Stems:
    strokes = arrangements.excerpt(rng).drums if rng.random() < 0.25 else []
    stems = kits.recorded(kits.played(strokes if len(strokes) > 20 else kits.groove(rng), rng), rng)
    # Every stem gets a file, or training would borrow the missing ones from other clips.
    return {own[0]: np.zeros((2, LENGTH), np.float32) for own in kits.SOUNDS.values()} | stems


def percussionists(number: int, rng: Random) -> Stems:
    """What is no kit: up to three players of samba, or of hand drums and shakers."""
    room, spectrum, wet = effects.studio(rng), 0, 10 ** rng.uniform(-1.8, 0.1)
    for _ in range(rng.randint(1, 3)):
        if rng.random() < 0.7:
            audio = np.resize(effects.read(rng.choice(_SOLOS))[rng.randrange(3 * RATE) :], LENGTH)
        else:
            strokes = [(t, n, 60 + key % 3, v) for t, n, key, v in kits.groove(rng)]
            audio = kits.played(strokes, rng)["percussion"]
        spectrum += room.place(audio, rng.gauss(0, 3), wet=wet, pan=rng.uniform(-0.6, 0.6))
    silent = {own[0]: np.zeros((2, LENGTH), np.float32) for own in kits.SOUNDS.values()}
    return silent | {"percussion": room.record(spectrum)}


def rendered(numbers: list[int], rngs: list[Random]) -> list[Stems]:
    songs = [bands.arranged(rng) for rng in rngs]
    bands.synthesise([part for _, parts in songs for part in parts])
    return [bands.produced(*song, rng) for song, rng in zip(songs, rngs, strict=True)]


def tight(numbers: list[int], rngs: list[Random]) -> list[Stems]:
    songs = [sections.arranged(rng) for rng in rngs]
    bands.synthesise([part for _, parts in songs for part in parts])
    return [sections.produced(*song, rng) for song, rng in zip(songs, rngs, strict=True)]


#: How many clips each model gets of each collection.
COLLECTIONS: dict[str, dict[Callable[..., object], int]] = {
    "song": {
        rendered: 600,
        singing: 600,
        amateurs: 240,
        karaoke: len(singers.CLIPS),
        soloists: 160,
        guitars: 100,
        beats: 60,
        multitracks: 180,
        metal: 2 * len(_GUITAR_SONGS),
        games: len(_GAMES),
    },
    "instrumentals": {ensembles: 200, sambas: 60},
    "sections": {tight: 900},
    "rock": {rockers: 450, actors: 120, records: len(_RECORDS)},
    "soundtracks": {soundtracks: len(_SOUNDTRACKS), tight: 300},
    "modern": {
        electronic: 120,
        band_songs: 80,
        separated: len(_UNLABELLED),
        real_kits: len(clones.KITS),
        processed: 160,
        amateurs: 100,
        records: len(_RECORDS),
        games: len(_GAMES),
    },
    "kit": {drummers: 700, percussionists: 100},
    "routes": {
        rendered: 160,
        singing: 220,
        rockers: 120,
        actors: 40,
        karaoke: len(singers.CLIPS),
        soloists: 120,
        guitars: 80,
        beats: 60,
        multitracks: 72,
        metal: 2 * len(_GUITAR_SONGS),
        ensembles: 240,
        choirs: 160,
        sambas: 80,
        drummers: 120,
        percussionists: 60,
    },
}
COLLECTIONS["live"] = COLLECTIONS["soundtracks"] | {
    make: count
    for make, count in COLLECTIONS["routes"].items()
    if make not in (choirs, drummers, percussionists)
}


def _write(make: Callable[..., Stems], numbers: list[int], out: Path) -> None:
    rngs = [Random(f"{make.__name__} {number}") for number in numbers]
    clips = make(numbers, rngs) if make in (rendered, tight) else map(make, numbers, rngs)
    for number, rng, stems in zip(numbers, rngs, clips, strict=True):
        (partial := out / f".{number:04}").mkdir(parents=True, exist_ok=True)
        # A kit keeps its balance. A band's stems are levelled one by one.
        kit = make in COLLECTIONS["kit"] and 10 ** (_LEVEL / 20) / sum(stems.values()).std()
        for name, audio in stems.items():
            audio = kit * audio if kit else levelled(audio, _LEVEL + 3 * (name == _BAND))
            audio = np.atleast_2d(audio / max(1, abs(audio).max()))
            if make in (rendered, tight, drummers) and rng.random() < 0.12:
                audio = through_codec(audio, RATE, rng).clip(-1, 1)
            soundfile.write(partial / f"{name}.wav", audio.T, RATE)
        partial.rename(out / f"{number:04}")


def main(model: str, out: Path) -> None:
    kits.libraries()  # once, before the processes fork
    with ProcessPoolExecutor() as pool:
        jobs = []
        for make, count in COLLECTIONS[model].items():
            folder = out / make.__name__
            missing = [n for n in range(count) if not (folder / f"{n:04}").exists()]
            for start in range(0, len(missing), _AT_ONCE):
                jobs.append(pool.submit(_write, make, missing[start : start + _AT_ONCE], folder))
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
