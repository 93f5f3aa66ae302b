"""Assign components to stems by hand."""

from collections.abc import Mapping, Sequence
from typing import Any

from torchsep.errors import SettingError
from torchsep.filenames import check_file_names
from torchsep.separation.parts import Mixture, source_names
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Planner, Separator


class Regroup(Planner):
    """Join a separator's components as `groups` says, and drop those it does not mention.

    Args:
        separator: Any separator.
        groups: Lists of component names, in a list or by stem name. ``band2`` stands for every
            component whose name starts with ``band2-``, and a longer name wins over a shorter.
    """

    def __init__(self, separator: Separator, groups: Mapping[str, Any] | Sequence[Any]) -> None:
        super().__init__()
        if isinstance(groups, Sequence) and not isinstance(groups, str):
            groups = dict(zip(source_names(len(groups)), groups, strict=True))
        if not isinstance(groups, Mapping) or not groups:
            raise SettingError("write groups as [[1,3],[2]] or as {surdo:[1,3],agogo:[2]}")
        self.separator = separator
        self.names = check_file_names("a stem in groups", groups)
        self.owners: dict[str, int] = {}
        for stem, members in enumerate(groups.values()):
            for member in members if isinstance(members, list | tuple) else [members]:
                if self.owners.setdefault(str(member), stem) != stem:
                    raise SettingError(f"groups gives component {member} to two stems")

    @property
    def takes_padding(self) -> bool:
        return self.separator.takes_padding

    def stem_names(self) -> tuple[str, ...]:
        return self.names

    def fit(self, mixture: Mixture) -> Plan:
        plan = self.separator.fit(mixture).components(mixture)
        owners, unused = [], set(self.owners)
        for name in plan.names:
            matches = [key for key in self.owners if f"{name}-".startswith(f"{key}-")]
            owners.append(self.names[self.owners[max(matches, key=len)]] if matches else None)
            unused -= set(matches)
        if unused:
            raise SettingError(f"no component {min(unused)}; there are {', '.join(plan.names)}")
        return plan.owned(owners, self.names, mixture.waveform)
