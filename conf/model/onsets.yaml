# @package _global_
# The network of detector=learned.
defaults:
  - override /optimizer: muon

learning_rate: 0.005
weight_decay: 0.05
model:
  _target_: torchsep.training.transcription.onsets.OnsetsRecipe
  width: 32
  start: null  # a checkpoint to go on from, such as onsets, the shipped one
  epochs: 20
  excerpts: 1200  # in an epoch
  seconds: 2
  batch_size: 8
  validation: 0.02  # the share of the recordings that is held out
