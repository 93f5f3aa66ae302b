# @package _global_
# For torchsep train: the first stage of routes.
defaults:
  - override /model: convolutional

model:
  width: 20
  epochs: 90
