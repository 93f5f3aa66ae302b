"""An output folder may come from anyone, so no name or link in it may lead outside."""

import os
from pathlib import Path, PureWindowsPath

from torchsep.errors import InputError
from torchsep.urls import is_url


def stays_inside(folder: Path, name: object) -> bool:
    """Whether replacing or deleting ``folder / name`` touches nothing outside `folder`."""
    if not isinstance(name, str) or "\0" in name or not Path(name).name:
        return False
    if Path(name).is_absolute() or ".." in Path(name).parts:
        return False
    if os.name == "nt" and PureWindowsPath(name).anchor:
        return False
    return is_url(folder) or _real((folder / name).parent).is_relative_to(_real(folder))


def check_inside(root: Path, folder: Path) -> Path:
    """Return `folder`, unless a link takes it out of `root`."""
    if folder != root and not is_url(root) and not _real(folder).is_relative_to(_real(root)):
        raise InputError(f"{folder} leads out of {root} by a link; remove it or use another -o")
    return folder


def first_link(folder: Path) -> Path | None:
    """`folder` if it is a link, or else any link below it."""
    below = (Path(top, name) for top, *names in os.walk(folder) for own in names for name in own)
    return folder if folder.is_symlink() else next(filter(Path.is_symlink, below), None)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike `resolve`, it bears a loop of links
