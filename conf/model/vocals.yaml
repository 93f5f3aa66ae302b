# @package _global_
# The network of method=vocals and tracker=melody.
defaults:
  - override /optimizer: muon

learning_rate: 0.004
weight_decay: 0.05
model:
  _target_: torchsep.training.separation.vocals.VocalsRecipe
  width: 32
  start: null  # a checkpoint to go on from, such as vocals, the shipped one
  epochs: 36
  excerpts: 1200  # in an epoch
  seconds: 2.4
  batch_size: 5
  validation: 0.01  # the share of the recordings that is held out
