"""The one way from audio to stems, for the Python call and for the command.

    read -> condition -> choose a route -> fit -> apply to each piece -> name, select -> write

The caller reads and writes. `Pipeline.separate` has the steps between, in order.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchsep.dsp.pieces import Piece, crossfade
from torchsep.labels.notes import Notes
from torchsep.parallel import parallel_map, pieces_at_once
from torchsep.separation.conditioning import Conditioning
from torchsep.separation.naming import Naming, Outputs
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.plan import Plan, Split

if TYPE_CHECKING:
    from torchsep.separation.separator import Separator

_OVERLAP = 2.0  # seconds that two pieces share, unless a network's segments decide


@dataclass(frozen=True)
class LongRecording:
    """One that is not held whole.

    Attributes:
        pieces: Reads it, given the size and the overlap of its pieces in samples.
        seconds: About how far apart those should be.
        shown: Whether the parts of its excerpts are wanted too.
    """

    pieces: Callable[[int, int], Iterable[Mixture]]
    seconds: float
    shown: bool = False


@dataclass(frozen=True)
class Separation:
    """What the pipeline makes of a batch.

    Attributes:
        outputs: For each recording, which stems to give and what to call them.
        components: The names of the components, if they are wanted.
        blocks: ``(batch, signal, channel, time)``, end to end: the plan's parts, then any
            components. Those of a long recording are computed as they are taken.
        notes: Those that each piece was split by, and its start in seconds, as far as taken.
        plan: What was fitted.
        parts: Of all that the plan was fitted to, if they have been made.
    """

    outputs: list[Outputs]
    components: tuple[str, ...]
    blocks: Iterable[Tensor]
    notes: list[tuple[float, Notes]]
    plan: Plan | None = None
    parts: Parts | None = None

    def outline(self) -> "Separation":
        """Only the names, which hold no audio in memory."""
        return Separation(self.outputs, self.components, (), [])


@dataclass(frozen=True)
class Pipeline:
    """A `separator`, and the `naming` of its stems. With `components` it also gives those."""

    separator: "Separator"
    naming: Naming = field(default_factory=Naming)
    components: bool = False

    def separate(self, heard: Mixture, long: LongRecording | None = None) -> Separation:
        """`heard` is a batch of short recordings, or excerpts of one that is `long`."""
        conditioning = Conditioning.of(heard)
        mixture = conditioning.applied(heard)

        plan = self.separator.fit(mixture)  # a router first chooses each recording's route
        plans = [plan, plan.components(mixture)] if self.components else [plan]

        # A short recording is one piece. The excerpts of a long one are split only where needed.
        parts: list[Parts] = []
        if long is None or long.shown or self.naming.listens or conditioning.offset.any():
            parts = [own.parts(mixture) for own in plans]
        audio = [own.render() for own in parts]
        notes: list[tuple[float, Notes]] = []
        blocks: Iterable[Tensor]
        if long is None:
            blocks = [_joined([*map(conditioning.restored, audio)])]
            notes += [(0, parts[0].notes)] if parts[0].notes else []
        else:
            owners = [conditioning.owner(audio[i]) if audio else None for i in range(len(plans))]
            apply = partial(_applied, conditioning, [own.apply for own in plans], owners)
            blocks = self._in_pieces(apply, plans, mixture, long, notes)

        outputs = self.naming(plan, mixture, audio[0] if audio else None)
        components = plans[1].names if self.components else ()
        return Separation(outputs, components, blocks, notes, plan, parts[0] if parts else None)

    def _in_pieces(
        self,
        apply: Callable[[Mixture], tuple[Piece, Notes | None]],
        plans: list[Plan],
        like: Mixture,
        long: LongRecording,
        notes: list[tuple[float, Notes]],
    ) -> Iterator[Tensor]:
        """Cut, `apply` and cross-fade. The `notes` of the pieces are added as they come."""
        rate, x = like.sample_rate, like.waveform
        if len(plans) == 1 and (segments := plans[0].segments):
            hop, ramp = segments.pieces(long.seconds, rate, x)
        else:
            hop, overlap = round(long.seconds * rate), round(min(_OVERLAP, long.seconds / 2) * rate)
            # The fade skips the outer quarters of an overlap, where a piece knows least.
            ramp = (2 * torch.linspace(0, 1, overlap) - 0.5).clamp(0, 1)
        size = hop + len(ramp)
        signals = sum(len(plan.names) for plan in plans) * x.shape[1]
        at_once = pieces_at_once(self.separator, x.device, signals * size)

        def noted(found: tuple[Piece, Notes | None]) -> Piece:
            notes.extend([(found[0].start / rate, found[1])] if found[1] else [])
            return found[0]

        return crossfade(
            map(noted, parallel_map(apply, long.pieces(size, len(ramp)), at_once)), ramp
        )


def _applied(
    conditioning: Conditioning,
    splits: list[Split],
    owners: list[Tensor | None],
    piece: Mixture,
) -> tuple[Piece, Notes | None]:
    """The signals of one piece, on the CPU, and the notes that it was split by."""
    mixture = conditioning.applied(piece)
    parts = [split(mixture) for split in splits]
    audio = _joined([*map(conditioning.restored, (own.render() for own in parts), owners)])
    return Piece(audio.cpu(), piece.start, not piece.continues), parts[0].notes


def _joined(signals: list[Tensor]) -> Tensor:
    return torch.cat(signals, 1) if signals[1:] else signals[0]
