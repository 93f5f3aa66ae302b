"""Find the stems that ``recipes.songs`` wrote, for the recipes that mix them anew."""

from functools import cache
from pathlib import Path


@cache
def stem_files(work: Path, collection: str, stem: str) -> list[Path]:
    """Those of a collection, in whichever folder of `work` it lies. `stem` is a glob."""
    return sorted(work.glob(f"*/{collection}/[0-9]*/{stem}.wav"))
