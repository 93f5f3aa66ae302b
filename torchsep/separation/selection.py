"""Keep only some stems, and the sum of the others."""

import re
from collections.abc import Collection, Sequence

import torch
from torch import Tensor

from torchsep.errors import InputError, SettingError
from torchsep.separation.parts import REST


class Selection:
    """The stems that the key ``keep`` names, and their complement.

    Args:
        keep: Their names.
        known: The names that the method gives, if they do not depend on the recording.
        numbered: Whether it may also give those with a number, as in ``violin_2``.
    """

    def __init__(
        self, keep: object, known: Collection[str] | None, *, numbered: bool = False
    ) -> None:
        names = keep if isinstance(keep, list | tuple) else [keep]
        self.kept = list(dict.fromkeys(map(str, names)))
        if not self.kept:
            raise SettingError("keep names no stem; write it as keep=[vocals]")
        for name in self.kept if known is not None else ():
            if not {name, re.sub(r"_\d+$", "", name) if numbered else name} & set(known or ()):
                raise SettingError(_unknown(name, known or ()))

    def names(self, given: Sequence[str]) -> tuple[str, ...]:
        """What becomes of the stems that are `given`."""
        if missing := [name for name in self.kept if name not in given]:
            raise InputError(_unknown(missing[0], given))
        return tuple(self.kept if len(given) == len(self.kept) else [*self._own(), REST])

    def apply(self, audio: Tensor, given: Sequence[str]) -> Tensor:
        """``(..., signal, channel, time)``. Signals after the `given` stems stay as they are."""
        groups = [
            [given.index(name)]
            if name != REST
            else [index for index, own in enumerate(given) if own not in self._own()]
            for name in self.names(given)
        ]
        stems = [audio[..., group, :, :].sum(-3, keepdim=True) for group in groups]
        return torch.cat([*stems, audio[..., len(given) :, :, :]], -3)

    def _own(self) -> list[str]:
        return [name for name in self.kept if name != REST]


def _unknown(name: str, known: Collection[str]) -> str:
    return f"keep={name}, but the stems are {', '.join(known)}; choose among those"
