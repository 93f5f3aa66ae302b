# @package _global_
# The stereo study: NTF of rank 20, 500 iterations, grouped by channel gains.
defaults:
  - override /method: ntf
  - override /grouping: position

sources: 5
framing:  # 1024 and 512 samples at 48 kHz
  seconds: 0.02133
  overlap: 0.5
method:
  model:
    rank: 20
    iterations: 500
