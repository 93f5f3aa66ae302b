# @package _global_
# A quick classifier on the spectrogram, for classes with much data. The one that routes auto is such.
defaults:
  - override /optimizer: muon

learning_rate: 0.004
weight_decay: 0.1
model:
  _target_: torchsep.training.classification.convolutional.ConvolutionalRecipe
  width: 16
  epochs: 20
  windows: 9600  # of 1.6 s, in an epoch
  batch_size: 48
  start: null  # a checkpoint with the same classes to go on from
