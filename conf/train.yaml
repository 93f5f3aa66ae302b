defaults:
  - common
  - _self_
  - optimizer: adam
  - model: timbre
  - trainer: auto
  - logger: null
  - experiment: null

patience: null  # stop after this many epochs without a better held-out score, and keep the best
folds: 1  # for classifiers: 0 no scoring, 1 a fifth held out, more to cross-validate
split: auto  # recording, pitch or collection; auto is pitch where the data gives it
extra: null  # more data to learn from and never to score on, or a list
extra_weight: 0.15  # for classifiers, of each collection in extra against one in the data
cache: auto  # the folder for features; auto is ~/.cache/torchsep, null none
workers: 0  # processes that read or make the mixtures for a separator
