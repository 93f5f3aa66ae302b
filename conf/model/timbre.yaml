# @package _global_
# A classifier that is made to work in other rooms and with other microphones.
learning_rate: 0.003  # of optimizer=adam
weight_decay: 0.05
model:
  _target_: torchsep.training.classification.classifier.ClassifierRecipe
  network:
    _target_: torchsep.networks.classification.classifiers.TimbreNet
    _partial_: true
    width: 128
    colour_db: 2
  epochs: 15
  batch_size: 128
  loss: cross_entropy
  validation: 0  # the share of the training part that picks the best epoch
  variants: 5  # augmented copies of each file
