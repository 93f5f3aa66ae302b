# @package _global_
# For torchsep train: the stem network, sized for one GPU and a hundred songs.
defaults:
  - override /model: stems
  - override /trainer: gpu

learning_rate: 0.001
workers: 8
trainer:
  precision: bf16-mixed
model:
  width: 64
  depth: 2
  n_fft: 4096
  bands: [[512, 1], [128, 4], [64, 16]]
  epochs: 300
  excerpts: 4000
  seconds: 6
  batch_size: 8
  validation: 0.1
  augmentation:
    remix: 0.7
    semitones: 2
    equaliser: 1.5
    mono: 0.1
