"""Scores for separations, onsets, pitch and notes."""

from torchsep.metrics.bss import bss_eval, bss_eval_sources, bss_eval_windowed
from torchsep.metrics.events import beat_scores, onset_scores, pitch_scores
from torchsep.metrics.notes import note_scores
from torchsep.metrics.sisdr import si_sdr

__all__ = [
    "beat_scores",
    "bss_eval",
    "bss_eval_sources",
    "bss_eval_windowed",
    "note_scores",
    "onset_scores",
    "pitch_scores",
    "si_sdr",
]
