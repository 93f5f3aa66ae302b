# @package _global_
# The kind of the default classifier. It wants several collections of each instrument.
defaults:
  - override /optimizer: muon

learning_rate: 0.005
weight_decay: 0.1
model:
  _target_: torchsep.training.committee.CommitteeRecipe
  members: 3
  width: 32
  epochs: 40
  excerpts: 3200  # in an epoch
  batch_size: 32
