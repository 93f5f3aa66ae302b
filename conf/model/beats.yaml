# @package _global_
# The network of torchsep beats.
defaults:
  - override /optimizer: muon

learning_rate: 0.004
weight_decay: 0.1
model:
  _target_: torchsep.training.transcription.beats.BeatsRecipe
  width: 64
  start: null  # a checkpoint to go on from, such as beats, the shipped one
  epochs: 10
  excerpts: 1000  # in an epoch
  seconds: 11
  batch_size: 8
  validation: 0.02  # the share of the recordings that is held out
  odds: {}  # how often each data folder is drawn from, such as {live:3}; the default is 1
