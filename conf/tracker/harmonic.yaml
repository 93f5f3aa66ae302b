# @package _global_
# Harmonic combs, a smooth path and a voicing decision.
tracker:
  _target_: torchsep.analysis.HarmonicPitch
  representation: ${representation}
  median: ${median}
  voices: ${voices}
  lowest: 30
  highest: 2400
  periods: 6
  threshold: 0.2  # raise it for fewer voiced frames
  silence_db: 45
  smoothing: 0.008
representation:
  seconds: 0.032
  hop: 0.01
  window: hann
  sample_rate: 16000
