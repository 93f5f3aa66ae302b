# @package _global_
# A recurrent mask estimator for method=neural.
learning_rate: 0.004  # of optimizer=adam
weight_decay: 0.05
model:
  _target_: torchsep.training.separation.masker.MaskerRecipe
  bands: 96
  hidden: 192
  sessions: 96  # varied takes of each instrument, which the mixtures are cut from
  epochs: 20
  mixtures: 2048  # in an epoch
  seconds: 2
  batch_size: 16
  framing:
    seconds: 0.0464
    overlap: 0.75
    window: hann
  variation:
    semitones: 3
    level_db: 3.5
    colour_db: 3
    reverberant: 0.35
