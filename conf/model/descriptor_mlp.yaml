# @package _global_
# Bauchspiess (2021): a 5-14-N MLP on spectral descriptors.
learning_rate: 0.05  # of optimizer=adam
weight_decay: 0.01
model:
  _target_: torchsep.training.classification.classifier.ClassifierRecipe
  network:
    _target_: torchsep.networks.classification.classifiers.Elman
    _partial_: true
    frames: 1
    hidden: 14
    power: 0.5  # of the magnitudes; 1 in the study
  epochs: 100
  batch_size: null
  loss: squared_error
  validation: 0.2  # the share of the training part that picks the best epoch
  variants: 0  # augmented copies of each file
