# @package _global_
# The second stage of vocals, of an hour, goes on with real singers and finished music.
defaults:
  - override /model: vocals

seed: 1
learning_rate: 0.0025
model:
  epochs: 15
