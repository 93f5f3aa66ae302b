"""Store a checkpoint's weights in half precision, to halve its size. They load as float32.

python -m recipes.halve CHECKPOINT... OUT

Several checkpoints, one tuned from another, have their weights averaged.
"""

import sys
from pathlib import Path

from torchsep.networks.checkpoint import load, save

if __name__ == "__main__":
    *paths, out = sys.argv[1:]
    model, *others = map(load, paths)
    for name, mean in model.state_dict().items():
        if mean.is_floating_point():
            mean.copy_(sum((other.state_dict()[name] for other in others), mean) / len(paths))
    for weight in model.parameters():
        weight.data = weight.data.half()
    Path(out).unlink(missing_ok=True)
    save(model, out)
