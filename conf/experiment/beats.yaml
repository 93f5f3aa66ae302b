# @package _global_
# For torchsep train: the shipped beats.
defaults:
  - override /model: beats

model:
  epochs: 85
  odds:
    bars: 2.6
    pulses: 1.8
    songs: 1.8
    styles: 2.6
    modules: 1.6
    grooves: 1.8
    accompaniments: 0.5
    batucadas: 0.6
    free: 0.3
