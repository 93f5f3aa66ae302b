# @package _global_
# The second stage of instruments, of an hour, goes on with new windows and more soloists.
defaults:
  - override /model: ensemble

seed: 1
learning_rate: 0.001
extra_weight: 0.25
model:
  epochs: 2
  windows: 320000
  map_epochs: 1
  map_rate: 0.001
