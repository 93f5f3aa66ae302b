"""Find the labelled recordings to learn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from torchsep.audio.reading import Audio, read
from torchsep.audio.tracks import audio_files, folders
from torchsep.errors import InputError, SettingError, check_file_name


@dataclass(frozen=True)
class Example:
    """A recording of one instrument."""

    path: Path
    label: str
    collection: str = ""

    @property
    def beat(self) -> tuple[str, str]:
        """Equal for solos that were played to one beat; see `Mixer`."""
        return self.collection, self.path.stem.rpartition("-")[2] if "-" in self.path.stem else str(
            self.path
        )


def find_examples(paths: Sequence[Path], out: Path) -> list[Example]:
    """The files below each of `paths`, labelled by the folder directly below it."""
    if not paths:
        raise SettingError("no data; give a folder with one folder per instrument")
    examples = []
    for root in paths:
        found = [
            Example(
                path, check_file_name("an instrument", folder.relative_to(root).parts[0]), str(root)
            )
            for folder in folders(root, skip=out)
            if folder != root
            for path in audio_files(folder)
        ]
        if not found:
            raise InputError(f"{root}: no labelled audio; give it one folder per instrument")
        examples += found
    return examples


def read_examples(examples: Sequence[Example]) -> list[Audio]:
    """Every recording, or one error that names all that are unreadable or silent."""
    recordings, problems = [], []
    for example in examples:
        try:
            recordings.append(read(example.path))
            if not recordings[-1].waveform.any():
                raise InputError(f"{example.path}: it is silent; remove it")
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError(" | ".join(problems))
    return recordings
