# @package _global_
# Your own network, from mono (batch, 1, time) to logits (batch, class). Classes are in sorted order.
learning_rate: 0.003
weight_decay: 0.01
model:
  _target_: torchsep.training.classification.classifier.OwnRecipe
  network: null  # such as {_target_:mine.Net,classes:4}
  sample_rate: 16000
  seconds: 1  # of a window
  epochs: 20
  batch_size: 32
  loss: cross_entropy
  validation: 0  # the share of the training part that picks the best epoch
  variants: 2  # augmented copies of each file
