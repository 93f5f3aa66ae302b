# @package _global_
# The note network of torchsep transcribe.
defaults:
  - override /optimizer: muon

learning_rate: 0.005
weight_decay: 0.05
model:
  _target_: torchsep.training.transcription.transcriber.TranscriberRecipe
  width: 48
  start: null  # a checkpoint to go on from, such as transcriber, the shipped one
  epochs: 60
  excerpts: 1200  # in an epoch
  seconds: 2
  batch_size: 6
  validation: 0.02  # the share of the recordings that is held out
