# @package _global_
# Abreu (2021): the most salient peak of each frame.
tracker:
  _target_: torchsep.analysis.PeakPitch
  representation: ${representation}
  median: ${median}
  voices: ${voices}
  salience: deviation  # or harmonic_sum
  peaks: 80
  whitening: 101
  tuning: 440
  lowest: 20
  highest: 5000
representation:
  seconds: 0.1
  hop: 0.01
  window: hamming
  sample_rate: 44100
