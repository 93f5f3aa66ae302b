"""Scores for separations."""

from torchsep.metrics.sisdr import si_sdr

__all__ = ["si_sdr"]
