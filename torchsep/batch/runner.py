"""Run a job on many inputs, and keep account of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from torchsep import config, console
from torchsep.batch.dry_run import foresee
from torchsep.batch.inputs import file_ids
from torchsep.batch.job import Job
from torchsep.batch.ledger import Ledger, described
from torchsep.batch.plan import Item
from torchsep.batch.shards import Notes, Shard
from torchsep.batch.upgrades import announce
from torchsep.batch.worker import Done, Order
from torchsep.errors import TorchsepError

#: What no table needs of a record.
_BULKY = ("inputs", "settings", "given", "versions", "files", "curves")


def run_job(
    job: type[Job[Any]],
    items: Sequence[Item],
    out: Path,
    settings: Mapping[str, Any],
    summarise: Callable[[Ledger], None] = lambda ledger: None,
) -> Ledger:
    """Do what is not yet done of this shard's share, and return what became of that.

    `summarise` writes the command's own tables. It is told of the other shards' inputs too.
    """
    shard = Shard.of(settings["shard"])
    share, output = shard.share(items), partial(job.output, out)
    if settings["dry_run"]:
        foresee(job, share, out, settings)
        return Ledger()
    order = Order(job, settings, out, file_ids(path for item in items for path in item.files))
    found: dict[Item, Done] = {}
    console.event("start", command=job.command, inputs=len(share), output=str(out))
    try:
        for done in _run(order, share):
            found[done.item] = done
            row = described(done, output) | ({"error": done.error} if done.error else {})
            if (
                not console.event("skipped" if done.already else row["status"], **row)
                and done.error
            ):
                console.fail(done.error)
    except KeyboardInterrupt:
        with suppress(TorchsepError):
            Ledger([found[item] for item in items if item in found]).write(out, job.command, output)
        raise

    own = Ledger([found[item] for item in items if item in found])
    for ledger in (
        [own] if shard.count == 1 else _with_others(own, items, Notes(shard, items, out, settings))
    ):
        ledger.write(out, job.command, output)
        if ledger.records:
            summarise(ledger)
    announce(sum(done.inherited for done in own.entries), out)
    already, failed = (
        sum(bool(getattr(d, key)) for d in own.entries) for key in ("already", "error")
    )
    counts = {"done": len(share) - already - failed, "already done": already, "failed": failed}
    if not console.event("end", done=counts["done"], skipped=already, failed=failed) and (
        own.records or len(share) != 1
    ):
        said = ", ".join(f"{n} {word}" for word, n in counts.items() if n)
        console.note(f"{said or 'Nothing fell to this shard'}; see {out}")
    return own


def _run(order: Order, items: Sequence[Item]) -> Iterator[Done]:
    executor = {key: value for key, value in order.settings["executor"].items() if key != "memory"}
    count = 0

    def show(share: float) -> None:
        activity.show(count + share, f"{count}/{len(items)}")

    with (
        console.Activity(order.job.activity, len(items)) as activity,
        closing(config.instantiate(executor).run(order, items, show)) as running,
    ):
        for done in running:
            count += 1
            show(0)
            yield done


def _with_others(own: Ledger, items: Sequence[Item], notes: Notes) -> Iterator[Ledger]:
    """The whole run as far as it is known, and again for as long as other shards add to it.

    So whichever shard writes the tables last has seen all, though nothing is locked.
    """

    def brief(done: Done) -> dict[str, Any]:
        record = done.record and {k: v for k, v in done.record.items() if k not in _BULKY}
        return {k: v for k, v in vars(replace(done, record=record)).items() if k != "item"}

    notes.write({done.item.name.as_posix(): brief(done) for done in own.entries})
    seen = None
    while (entries := notes.read()) != seen:
        known = ((item, entries.get(item.name.as_posix())) for item in items)
        yield Ledger([Done(item, **entry) for item, entry in known if entry])
        seen = entries
