# @package _global_
# Templates for method=supervised.
learning_rate: 0.1  # of optimizer=adam
weight_decay: 0
model:
  _target_: torchsep.training.separation.dictionary.DictionaryRecipe
  rank: 8  # templates per instrument
  beta: 1
  iterations: 100
  epochs: 0  # of tuning through the unrolled NMF on SI-SDR; try 10
  mixtures: 128  # in an epoch
  seconds: 2
  batch_size: 4
  framing:
    seconds: 0.0464
    overlap: 0.75
    window: hann
  variation:
    semitones: 3
    level_db: 3.5
    colour_db: 3
    reverberant: 0.35
