# @package _global_
# The network of method=kit: shorter frames, and narrow bands up to where cymbals ring.
defaults:
  - stems
  - _self_

model:
  width: 20
  low_width: 0
  n_fft: 2048
  hop: 640
  bands: [[64, 1], [32, 2], [224, 4]]
  epochs: 16
  seconds: 2
  augmentation:
    remix: 0.12
    semitones: 5
    equaliser: 3.5
    even: 0.65
