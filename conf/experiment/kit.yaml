# @package _global_
# For torchsep train: the shipped kit.
defaults:
  - override /model: kit

model:
  odds: {drummers: 7}
