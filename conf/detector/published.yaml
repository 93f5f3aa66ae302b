# @package _global_
# Abreu (2021), with one gain for all files.
detector:
  _target_: torchsep.analysis.SpectralFlux
  representation: ${representation}
  median: ${median}
  frames: 30
  gain: 3
  gap: 0.033
representation:
  seconds: 0.075
  hop: 0.02
  window: hamming
  sample_rate: 44100
