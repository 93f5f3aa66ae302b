# @package _global_
# The network of grouping=learned.
learning_rate: 0.005  # of optimizer=adam
weight_decay: 0.05
model:
  _target_: torchsep.training.separation.grouping.GroupingRecipe
  width: 32
  depth: 3
  mixtures: 2900
  epochs: 12
  batch_size: 16
