"""Assign components to stems by hand."""

from collections.abc import Mapping, Sequence
from typing import Any

from torchsep.errors import SettingError, check_file_name
from torchsep.separation.parts import JoinedParts, Mixture, Parts
from torchsep.separation.separator import Separator


class Regroup(Separator):
    """Join a separator's components as `groups` says, and drop those it does not mention.

    Args:
        separator: Any separator.
        groups: Lists of component names, in a list or by stem name. ``band2`` stands for every
            component whose name starts with ``band2-``, and a longer name wins over a shorter.
    """

    def __init__(self, separator: Separator, groups: Mapping[str, Any] | Sequence[Any]) -> None:
        super().__init__()
        if isinstance(groups, Sequence) and not isinstance(groups, str):
            groups = {f"source_{index + 1}": group for index, group in enumerate(groups)}
        if not isinstance(groups, Mapping) or not groups:
            raise SettingError("write groups as [[1,3],[2]] or as {surdo:[1,3],agogo:[2]}")
        self.separator = separator
        self.names = tuple(check_file_name("a stem in groups", name) for name in groups)
        self.owners: dict[str, int] = {}
        for stem, members in enumerate(groups.values()):
            for member in members if isinstance(members, list | tuple) else [members]:
                if self.owners.setdefault(str(member), stem) != stem:
                    raise SettingError(f"groups gives component {member} to two stems")

    def split(self, mixture: Mixture) -> Parts:
        parts = self.separator.split(mixture).finest()
        groups = [[0.0] * len(parts.names) for _ in self.names]
        unused = set(self.owners)
        for index, name in enumerate(parts.names):
            if matches := [key for key in self.owners if f"{name}-".startswith(f"{key}-")]:
                groups[self.owners[max(matches, key=len)]][index] = 1.0
                unused -= set(matches)
        if unused:
            raise SettingError(f"no component {min(unused)}; there are {', '.join(parts.names)}")
        matrix = mixture.waveform.new_tensor(groups).expand(len(mixture.waveform), -1, -1)
        return JoinedParts(parts, matrix, self.names, drops=True)
