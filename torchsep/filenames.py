"""Names that become files. They stay in their folder, on any file system."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, count

from torchsep.errors import SettingError, check_file_name

#: Windows keeps these for devices, and a folder with a ``mixture`` would pass for a track.
_RESERVED = re.compile(r"(?i)mixture|(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


def folded(name: str) -> str:
    """Equal for names that some file system takes for the same."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")


def file_name(text: str, fallback: str = "stem", *, portable: bool = os.name == "nt") -> str:
    """The nearest name to `text` that is safe, or `fallback`. If `portable`, on Windows too."""
    shown = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    name = re.sub(r'[/\\:*?"<>|]' if portable else r"[/\\]", "_", shown)
    name = name.encode()[:200].decode(errors="ignore").strip(". ")
    return name if name and not (portable and _RESERVED.fullmatch(name)) else fallback


def shortened(name: str, size: int) -> str:
    """`name`, or if it has more than `size` bytes, its start and a hash of the whole."""
    data = os.fsencode(name)
    return name if len(data) <= size else hashed(data[: size - 9].decode(errors="ignore"), name)


def hashed(name: str, original: str) -> str:
    """`name`, made distinct for each `original` that it may stand for."""
    return f"{name}-{hashlib.sha256(os.fsencode(original)).hexdigest()[:8]}"


def file_names(texts: Iterable[object]) -> tuple[str, ...]:
    """Safe and distinct names for whatever a checkpoint or a method calls its stems."""
    return distinct([file_name(str(text)) for text in texts])


def distinct(names: Sequence[str], *, number_first: bool = False) -> tuple[str, ...]:
    """With a number after each repeat, and with `number_first` also after the first of them."""
    counts, found = Counter(map(folded, names)), {}
    for name in names:
        repeated = number_first and counts[folded(name)] > 1
        numbered = (f"{name}_{n}" for n in count(1 if repeated else 2))
        options = (own for own in numbered if folded(own) not in counts)
        own = next(x for x in chain([name] * (not repeated), options) if folded(x) not in found)
        found[folded(own)] = own
    return tuple(found.values())


def check_file_names(what: str, names: Iterable[object]) -> tuple[str, ...]:
    """The names that a user typed, if each can be a file beside the others."""
    texts, seen = tuple(check_file_name(what, name) for name in names), set()
    for text in texts:
        if folded(text) in seen:
            raise SettingError(f"{what} is called {text!r} like another; name them apart")
        seen.add(folded(text))
    return texts
