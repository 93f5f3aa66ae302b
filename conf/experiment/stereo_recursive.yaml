# @package _global_
# The stereo study: templates from each source's window of highest SIR. It needs references.
defaults:
  - override /method: recursive

sources: 5
framing:  # 1024 and 512 samples at 48 kHz
  seconds: 0.02133
  overlap: 0.5
method:
  window: oracle
  model:
    rank: 1
