# @package _global_
# Corrects and names the stems of method=auto.
learning_rate: 0.008  # of optimizer=adam
weight_decay: 0.01
model:
  _target_: torchsep.training.separation.refiner.RefinerRecipe
  bands: 160
  width: 16
  separations: 512  # mixtures that are separated once, and that the others are cut from
  epochs: 10
  mixtures: 400  # in an epoch
  seconds: 0.75
  batch_size: 3
  framing:
    seconds: 0.0464
    overlap: 0.75
    window: hann
  variation:
    semitones: 4
    level_db: 3.5
    colour_db: 3.5
    reverberant: 0.6
