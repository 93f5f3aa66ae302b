"""Scores for separations."""

from torchsep.metrics.bss import bss_eval, bss_eval_sources, bss_eval_windowed
from torchsep.metrics.sisdr import si_sdr

__all__ = ["bss_eval", "bss_eval_sources", "bss_eval_windowed", "si_sdr"]
