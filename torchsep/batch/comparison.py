"""The tables that set systems side by side, for ``evaluate`` and for a sweep."""

import math
import re
from collections.abc import Mapping, Sequence

from torchsep.batch.tables import to_csv
from torchsep.console import printable
from torchsep.metrics.statistics import MEAN, Figure, Scores, comparisons, figures, title

_MOST_COMPARED = 24  # systems; the pairs of more would be too many to read or to correct for
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"} | {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "-": "-{}",
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
}


class Comparison:
    """Of `systems` by name. The paper's table and the plot show one `metric`."""

    def __init__(self, systems: Mapping[str, Scores], metric: str) -> None:
        self.systems, self.metric, self.figures = systems, metric, [*figures(systems)]

    def table(self, metric: str | None = None) -> tuple[list[str], list[list[str]]]:
        """A row for each system and a column for each stem."""
        metric = metric or self.metric
        cells = {(name, stem): own for name, stem, kind, own in self.figures if kind == metric}
        stems = sorted(dict.fromkeys(stem for _, stem in cells), key=lambda stem: stem == MEAN)
        digits = 1 if metric == "mushra" else 2 if title(metric).endswith("(dB)") else 3
        rows = [
            [name, *(shown(cells.get((name, stem)), digits) for stem in stems)]
            for name in dict.fromkeys(name for name, _ in cells)
        ]
        return ["system", *(stem or title(metric) for stem in stems)], rows

    def caption(self, metric: str | None = None) -> str:
        return f"{title(metric or self.metric)}, with 95% intervals over tracks"

    @property
    def metrics(self) -> list[str]:
        """Those that get a table: the chosen one, and listeners' ratings if there are any."""
        rated = any(own.cells("mushra") for own in self.systems.values())
        return [*dict.fromkeys([self.metric, *["mushra"] * rated])]

    def files(self) -> dict[str, str | bytes]:
        from torchsep.report.comparison import plot_stems
        from torchsep.report.pages import png

        best = dict([*self.systems.items()][:_MOST_COMPARED])
        pairs = [(*names, *own[:3], p) for *names, own, p in comparisons(best)]
        every = [(self.caption(metric), *self.table(metric)) for metric in self.metrics]
        return {
            "stems.csv": to_csv(
                ["system", "stem", "metric", *Figure._fields],
                [(*names, *own) for *names, own in self.figures],
            ),
            "comparison.csv": to_csv(
                ["a", "b", "stem", "metric", "difference", "low", "high", "p"], pairs
            ),
            "table.md": "\n".join(_markdown(*own) for own in every),
            "table.tex": "\n".join(_latex(*own) for own in every),
            "stems.png": png(plot_stems(best, self.metrics)),
        }


def shown(figure: Figure | None, digits: int) -> str:
    if figure is None:
        return ""
    value, low, high = (f"{own:.{digits}f}" for own in figure[:3])
    return value if math.isnan(figure.low) else f"{value} [{low}, {high}]"


def _markdown(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def text(name: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$!]", r"\\\g<0>", printable(name))

    lines = [[*map(text, header)], ["---", *["---:"] * len(header[1:])]]
    lines += [[text(name), *cells] for name, *cells in rows]
    return f"{caption}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _latex(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def text(name: str) -> str:
        return "".join(_LATEX.get(sign, sign) for sign in printable(name))

    lines = [[text(name), *(cell.replace("-", "$-$") for cell in cells)] for name, *cells in rows]
    return "\n".join(
        [
            f"% {caption}",
            f"\\begin{{tabular}}{{l{'r' * len(header[1:])}}}",
            "\\hline",
            " & ".join(map(text, header)) + r" \\ \hline",
            *(" & ".join(line) + r" \\" for line in lines),
            "\\hline",
            "\\end{tabular}\n",
        ]
    )
