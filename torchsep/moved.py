"""Keep the module paths of earlier releases working, in imports and as ``_target_``."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each former module, and those that now hold its names.
MOVED = {
    "analysis.descriptors": ["features.descriptors"],
    "analysis.labels": ["labels.events"],
    "analysis.pitch": ["features.pitch"],
    "analysis.representations": ["features.spectra"],
    "text": ["labels.text"],
    "training.classifying": ["training.classifier"],
    "training.refining": ["training.refiner"],
    "training.separating": ["training.dictionary", "training.masker", "training.remixing"],
}


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "torchsep" and rest in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]]:
            names = vars(import_module(f"torchsep.{home}"))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("_")})


def install() -> None:
    sys.meta_path.append(_Finder())
