# @package _global_
# Flux of log-compressed mel bands, with a maximum filter against vibrato.
detector:
  _target_: torchsep.analysis.LogFlux
  representation: ${representation}
  median: ${median}
  bands: 320
  range_db: 40
  lag: 0.02
  offset: 0.2  # raise it for fewer onsets
  gain: 1
  seconds: 0.4
  gap: 0.05
representation:
  seconds: 0.0464
  hop: 0.01
  window: hann
  sample_rate: 44100
