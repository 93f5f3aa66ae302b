"""Decide which stems a recording gets, and what they are called."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsep.errors import InputError, SettingError, check_number
from torchsep.filenames import distinct
from torchsep.separation.labelling import AnyInstrument, Labeller, label_stems
from torchsep.separation.parts import REST, Mixture
from torchsep.separation.plan import Contents, Plan

REMIX = "remix"


@dataclass(frozen=True)
class Outputs:
    """The stems of one recording.

    Attributes:
        names: Of the stems, and last that of any remix.
        gains: For each, the gain of each of the plan's parts that goes into it.
        stems: How many are no remix.
        route: The one that the recording took, if the method has routes.
    """

    names: tuple[str, ...]
    gains: tuple[dict[int, float], ...]
    stems: int
    route: str | None

    @property
    def whole(self) -> bool:
        """Whether they are the plan's own parts."""
        return all(own == {index: 1} for index, own in enumerate(self.gains))

    def __call__(self, parts: Tensor) -> Tensor:
        """``(stem, channel, time)`` from ``(part, channel, time)``."""
        if self.whole:
            return parts[: len(self.gains)]
        silence = torch.zeros_like(parts[0])
        sums = (sum((gain * parts[i] for i, gain in own.items()), silence) for own in self.gains)
        return torch.stack([*sums])


@dataclass(frozen=True)
class Selection:
    """What the keys ``keep`` and ``remix`` ask for.

    Attributes:
        keep: The stems to give, beside the sum of the others. None gives all.
        remix: The gains of a further signal, by stem. Other stems go into it unchanged.
        known: The names that the method may give, if that can be said before it runs. Such a stem
            is silent for a recording that lacks it.
    """

    keep: tuple[str, ...] | None = None
    remix: Mapping[str, float] | None = None
    known: Collection[str] | None = None

    @classmethod
    def of(cls, keep: object, remix: object) -> "Selection":
        """From the values of the keys."""
        names = [] if keep is None else keep if isinstance(keep, list | tuple) else [keep]
        if keep is not None and not names:
            raise SettingError("keep names no stem; write it as keep=[vocals]")
        if remix is not None and not (isinstance(remix, Mapping) and remix):
            raise SettingError("write remix as gains in dB, such as remix={vocals:-6,drums:null}")
        gains = {
            str(name): 0
            if own is None
            else 10 ** (check_number(f"remix.{name}", own, -200, 60) / 20)
            for name, own in (remix or {}).items()
        }
        return cls(tuple(dict.fromkeys(map(str, names))) or None, gains or None)

    @property
    def wanted(self) -> list[str]:
        """The stems that either key names."""
        return [name for name in (*(self.keep or ()), *(self.remix or ())) if name != REST]

    def among(self, known: Collection[str] | None, *, numbered: bool = False) -> "Selection":
        """Checked against `known`. If `numbered`, those also come as ``violin_2`` and so on."""
        for name in self.wanted if known is not None else ():
            if not {name, re.sub(r"_\d+$", "", name) if numbered else name} & set(known or ()):
                raise SettingError(self._unknown(name, known or ()))
        return Selection(self.keep, self.remix, known)

    def __call__(self, given: Sequence[str], route: str | None) -> Outputs:
        if self.known is None and (missing := [n for n in self.wanted if n not in given]):
            raise InputError(self._unknown(missing[0], given))
        stems = {name: {index: 1.0} for index, name in enumerate(given)}
        if self.keep:
            stems = {name: stems.get(name, {}) for name in self.keep if name != REST}
            others = {index: 1.0 for index, name in enumerate(given) if name not in stems}
            if others or REST in self.keep or set(self.known or ()) - set(stems):
                stems[REST] = others
        gains = [*stems.values()]
        if self.remix:
            rest = self.remix.get(REST, 1) if self.keep else 1
            each = (self.remix.get(name, 1 if name in stems else rest) for name in given)
            gains.append(dict(enumerate(each)))
        names = distinct([*stems, REMIX]) if self.remix else tuple(stems)
        return Outputs(names, tuple(gains), len(stems), route)

    def _unknown(self, name: str, known: Collection[str]) -> str:
        key = "keep" if name in (self.keep or ()) else "remix"
        shown = ", ".join("source_2 and so on" if own == "source" else own for own in known)
        return f"{key}={name}, but the stems are {shown}; choose among those"


@dataclass(frozen=True)
class Naming:
    """Names the stems by the `labeller`, if there is one, and makes the `selection` of them.

    With `by_content`, numbered stems whose content the method knows are called after that.
    """

    labeller: Labeller | None = None
    selection: Selection = Selection()
    by_content: bool = False

    @property
    def listens(self) -> bool:
        """Whether it needs the stems' audio."""
        return self.labeller is not None

    def __call__(self, plan: Plan, mixture: Mixture, audio: Tensor | None) -> list[Outputs]:
        """For each item of the `mixture`, whose parts are `audio`."""
        found = []
        for item, length in enumerate(mixture.sizes):
            own = plan.content(item)
            stems = None if audio is None else audio[item, : len(own.names), :, :length]
            found.append(self.selection(self._names(own, stems, mixture.sample_rate), own.route))
        return found

    def _names(self, contents: Contents, stems: Tensor | None, rate: int) -> tuple[str, ...]:
        """What the method knows outranks the default classifier, but not one that was named."""
        default = isinstance(self.labeller, AnyInstrument)
        if contents.labels and (default or (self.by_content and not self.labeller)):
            return distinct(contents.labels)
        if self.labeller and stems is not None:
            return label_stems(self.labeller, stems, rate)
        return contents.names
