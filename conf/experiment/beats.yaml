# @package _global_
# For torchsep train: the shipped beats.
defaults:
  - override /model: beats

model:
  epochs: 40
  odds:
    bars: 3
    pulses: 2.5
    songs: 2.2
    grooves: 2.2
    accompaniments: 0.7
    batucadas: 0.6
    free: 0.3
