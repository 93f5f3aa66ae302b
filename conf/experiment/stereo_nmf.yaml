# @package _global_
# The stereo study: NMF with a component per source, 100 iterations.
defaults:
  - override /method: nmf

sources: 5
framing:  # 1024 and 512 samples at 48 kHz
  seconds: 0.02133
  overlap: 0.5
