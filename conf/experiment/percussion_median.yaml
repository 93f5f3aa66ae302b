# @package _global_
# Tomaz Júnior (2016): median filtering. Add method=subband_hpss for the system with bands.
defaults:
  - override /method: hpss

framing:
  window: hamming
