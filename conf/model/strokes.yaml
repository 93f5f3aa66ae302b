# @package _global_
# The network with which torchsep transcribe hears a drum kit.
defaults:
  - override /optimizer: muon

learning_rate: 0.004
weight_decay: 0.1
model:
  _target_: torchsep.training.transcription.strokes.StrokesRecipe
  width: 48
  start: null  # a checkpoint to go on from, such as strokes, the shipped one
  epochs: 9
  excerpts: 2000  # in an epoch
  seconds: 3
  batch_size: 16
  validation: 0.02  # the share of the recordings that is held out
  odds: {}  # how often each data folder is drawn from, such as {live:3}; the default is 1
