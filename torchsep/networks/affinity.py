"""A small network that tells whether two components come from one instrument."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, interpolate, normalize, pad

from torchsep.dsp.scales import mel_bands
from torchsep.networks.checkpoint import Model

FRAME_RATE = 44100 / 512
_LAGS = (0, 1, 2, 3, 5, 8, 12, 18)  # frames
_BANDS = 32
SINGLE_FEATURES, PAIR_FEATURES = _BANDS + 4, 6 * len(_LAGS) + 9


def describe(
    spectra: Tensor,
    activations: Tensor,
    gains: Tensor,
    shares: Tensor,
    *,
    sample_rate: int,
    frame_rate: float,
) -> tuple[Tensor, Tensor]:
    """Features of each component, ``(batch, k, n)``, and of each pair, ``(batch, k, k, n)``.

    None depends on the recording's level, length or sample rate.
    """
    if abs(frame_rate / FRAME_RATE - 1) > 0.1:
        frames = max(1, round(activations.shape[-1] * FRAME_RATE / frame_rate))
        activations = interpolate(activations, frames, mode="linear")
    level = normalize(activations, p=1, dim=-1, eps=1e-30) * activations.shape[-1]
    soft, mel = level.sqrt(), mel_bands(spectra, sample_rate, _BANDS)
    singles = [
        (mel + 1e-4).log() / 3 + 2,
        (shares[..., None] * shares.shape[-1] + 1e-3).log() / 2,
        soft.mean(-1, keepdim=True) * 4 - 3,
        (level.square().mean(-1, keepdim=True) + 1).log() - 2,
        (normalize(spectra, dim=-1).sum(-1, keepdim=True) + 1).log() - 2,
    ]

    onsets = _standard(level.diff(prepend=level[..., :1]).relu())
    log = (level + 0.2).log()
    envelopes = [_standard(x) for x in (level, soft, log.diff(prepend=log[..., :1]).relu())]
    # Players share a beat, so what they have in common is periodic. Flattening the envelopes'
    # spectra leaves each player's own accents and timing, which only that player's parts share.
    rhythm = torch.fft.rfft(envelopes[1], 2 * level.shape[-1])
    unevenness = _standard(torch.fft.irfft(rhythm / (rhythm.abs() + 1e-3))[..., : level.shape[-1]])
    lagged = [*((x, x) for x in (*envelopes, onsets, 2 * unevenness)), (onsets, envelopes[1])]
    pairs = [a @ pad(b, (0, lag))[..., lag:].mT for a, b in lagged for lag in _LAGS]

    fine = (mel_bands(spectra, sample_rate, 200) + 1e-5).log()
    slow = avg_pool1d(soft, 87, 1, 43, count_include_pad=False) if soft.shape[-1] > 1 else soft
    alike = [
        normalize(spectra, dim=-1),
        spectra.sqrt(),
        mel.sqrt(),
        _standard(fine - avg_pool1d(fine, 15, 1, 7, count_include_pad=False)),
        _standard(slow),
        _standard(rhythm.abs()),
    ]
    pairs += [x @ x.mT for x in alike]
    apart = (gains[:, None] - gains[:, :, None]).abs().sum(-1)
    spread = (shares[:, None] @ apart @ shares[..., None]).expand_as(apart)
    pairs += [apart, (30 * apart).tanh(), (10 * spread).tanh()]
    return torch.cat(singles, -1), 2 * torch.stack(pairs, -1)


def _standard(x: Tensor) -> Tensor:
    return normalize(x - x.mean(-1, keepdim=True), dim=-1, eps=1e-6)


class _Triangle(nn.Module):
    """Updates the pair (i, j) from the paths i–k–j, since two parts of a source share friends."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.legs = nn.LayerNorm(width), nn.Linear(width, width)
        self.own, self.paths = nn.Linear(width, width), nn.Linear(width // 2, width, bias=False)
        self.ends, self.out = nn.Linear(width, 2 * width, bias=False), nn.Linear(width, width)

    def forward(self, pairs: Tensor, weights: Tensor) -> Tensor:
        x = self.norm(pairs)
        first, second = self.legs(x).chunk(2, -1)
        paths = torch.einsum("bikc,bjkc->bijc", first * weights[:, None, :, None], second)
        row, column = self.ends(torch.einsum("bikc,bk->bic", x, weights)).chunk(2, -1)
        mixed = self.own(x) + self.paths(paths) + row[:, :, None] + column[:, None]
        return pairs + self.out(mixed.relu())


class AffinityNetwork(Model):
    """From `describe`'s features to the log-odds that two components share a source."""

    kind = "affinity"

    def __init__(self, *, width: int, depth: int) -> None:
        super().__init__(width=width, depth=depth)
        self.singles = nn.Sequential(
            nn.Linear(SINGLE_FEATURES, width),
            nn.ReLU(),
            nn.Dropout(0.1),
            nn.Linear(width, 2 * width),
        )
        self.pairs = nn.Linear(PAIR_FEATURES, 2 * width)
        self.selves = nn.Linear(PAIR_FEATURES, 2 * width, bias=False)
        self.blocks = nn.ModuleList(_Triangle(width) for _ in range(depth))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 1))

    def forward(self, singles: Tensor, pairs: Tensor, shares: Tensor) -> Tensor:
        """``(batch, k, k)``, symmetric. A component whose share is zero sways no other."""
        # A component paired with itself gives its autocorrelation, and so its decay.
        own = self.singles(singles) + self.selves(pairs.diagonal(dim1=1, dim2=2).mT)
        (row, column), (forth, back) = own.chunk(2, -1), self.pairs(pairs).chunk(2, -1)
        x = forth + back.transpose(1, 2) + row[:, :, None] + column[:, None]
        for block in self.blocks:
            x = block(x, shares)
        odds = self.head(x)[..., 0]
        return odds + odds.mT
