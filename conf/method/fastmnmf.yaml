# FastMNMF2, for several microphones and any number of sources.
defaults:
  - ilrma
  - _self_

model: fastmnmf
rank: null  # 8 for an array, and 32 for microphones that stand apart
framing:
  seconds: 0.256
