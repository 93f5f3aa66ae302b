# @package _global_
# The second stage of routes adds synthesised percussion.
defaults:
  - override /model: convolutional

learning_rate: 0.0005
model:
  epochs: 4
