"""What a user would write without torchsep: soundfile, librosa and scikit-learn on two cores.

python benchmarks/peer_script.py nmf|hpss IN OUT
"""

import os
import sys
import warnings
from functools import partial
from multiprocessing import Pool
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import librosa
import numpy as np
import soundfile
from sklearn.decomposition import NMF


def separate(method, out, path):
    audio, rate = soundfile.read(path, dtype="float32")
    spectrogram = librosa.stft(audio)
    if method == "hpss":
        parts = librosa.decompose.hpss(spectrogram)
    else:
        model = NMF(2, init="random", solver="mu", beta_loss=1, max_iter=100, tol=0, random_state=0)
        W = model.fit_transform(np.ascontiguousarray(np.abs(spectrogram)))
        powers = (W.T[:, :, None] * model.components_[:, None]) ** 2 + 1e-20
        parts = spectrogram * (powers / powers.sum(0))
    (out / path.stem).mkdir(parents=True)
    for index, part in enumerate(parts):
        soundfile.write(
            out / path.stem / f"{index}.wav", librosa.istft(part, length=len(audio)), rate, "FLOAT"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with Pool(2) as pool:
        pool.map(partial(separate, sys.argv[1], Path(sys.argv[3])), Path(sys.argv[2]).iterdir())
