# @package _global_
# A recurrent mask estimator for method=neural.
learning_rate: 0.004  # of optimizer=adam
weight_decay: 0.05
model:
  _target_: torchsep.training.separating.MaskerRecipe
  bands: 96
  hidden: 192
  epochs: 20
  mixtures: 512  # in an epoch
  seconds: 2.4
  batch_size: 8
  framing:
    seconds: 0.0464
    overlap: 0.75
    window: hann
  variation:
    semitones: 3
    level_db: 3.5
    colour_db: 3
    reverberant: 0.35
