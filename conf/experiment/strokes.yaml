# @package _global_
# For torchsep train: the shipped strokes.
defaults:
  - override /model: strokes

model:
  odds: {rendered: 2}
