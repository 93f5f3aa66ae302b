"""Store a checkpoint's weights in half precision, to halve its size. They load as float32.

python -m recipes.halve CHECKPOINT OUT
"""

import sys
from pathlib import Path

from torchsep.networks.checkpoint import load, save

if __name__ == "__main__":
    path, out = sys.argv[1:]
    model = load(path)
    for weight in model.parameters():
        weight.data = weight.data.half()
    Path(out).unlink(missing_ok=True)
    save(model, out)
