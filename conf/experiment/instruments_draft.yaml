# @package _global_
# For torchsep train: the first stage of instruments.
defaults:
  - override /model: ensemble

extra_weight: 0.25
model:
  members: 6
  windows: 160000
  map_width: 16
  map_epochs: 8
