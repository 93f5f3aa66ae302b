# @package _global_
# Your own classes from a few clips each, on top of the default classifier.
learning_rate: 0  # unused, as the fit has a closed form
weight_decay: 0
model:
  _target_: torchsep.training.classification.finetune.FinetuneRecipe
  start: instruments  # or the model.ckpt of torchsep train model=ensemble
  variations: 8  # of each clip, at other speeds and in other rooms
  ridge: 3
