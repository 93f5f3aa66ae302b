# @package _global_
# The network that assigns the notes of an ensemble to its players.
defaults:
  - override /optimizer: muon

learning_rate: 0.003
weight_decay: 0.1
model:
  _target_: torchsep.training.transcription.note_assignment.PlayersRecipe
  width: 96
  start: null  # a checkpoint to go on from, such as players, the shipped one
  epochs: 15
  excerpts: 4800  # pairs of passages in an epoch
  seconds: 12  # from which both are taken
  batch_size: 16
  validation: 0.02  # the share of the recordings that is held out
