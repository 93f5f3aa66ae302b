"""Find the stems that ``recipes.songs`` wrote, for the recipes that mix them anew."""

from functools import cache
from pathlib import Path


@cache
def stem_files(folders: tuple[Path, ...], collection: str, stem: str) -> list[Path]:
    """Those of a collection, in whichever of these `folders` it lies. `stem` is a glob."""
    return sorted(path for own in folders for path in own.glob(f"{collection}/[0-9]*/{stem}.wav"))
