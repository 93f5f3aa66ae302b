# @package _global_
# dos Santos, Calôba and Biscainho: reeds from their harmonics.
learning_rate: 0.05  # of optimizer=adam
weight_decay: 0.01
model:
  _target_: torchsep.training.classification.classifier.ClassifierRecipe
  network:
    _target_: torchsep.networks.classification.classifiers.HarmonicMLP
    _partial_: true
    harmonics: 20  # 5, 10 or 20 in the study
    hidden: 20  # 10 for 5 harmonics
    decibels: true  # the study used the magnitudes themselves
    jitter_db: 3  # of each harmonic in training; 0 in the study
  epochs: 500
  batch_size: null
  loss: cross_entropy  # squared_error in the study
  validation: 0  # the share of the training part that picks the best epoch
  variants: 0  # augmented copies of each file
