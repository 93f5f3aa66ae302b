# @package _global_
# The kind of the default classifier. It wants several collections of each instrument.
learning_rate: 0.003
weight_decay: 0.3
model:
  _target_: torchsep.training.classification.ensemble.EnsembleRecipe
  members: 4
  width: 248
  windows: 128000
  epochs: 4
  batch_size: 256
  map_width: 0  # of a convolutional network beside each MLP, such as 16; it takes longer to train
  map_epochs: 3
  map_rate: 0.004  # their learning rate
  start: null  # an ensemble of the same classes to go on from, in place of random weights
