# @package _global_
# The network that makes each pitched player's mask from their notes.
defaults:
  - override /optimizer: muon

learning_rate: 0.005
weight_decay: 0.05
model:
  _target_: torchsep.training.separation.mask_refinement.MaskRefinementRecipe
  width: 32
  start: null  # a checkpoint to go on from, such as mask_refiner, the shipped one
  epochs: 26
  excerpts: 1200  # in an epoch
  seconds: 2
  batch_size: 6
  validation: 0.03  # the share of the recordings that is held out
