# @package _global_
# The fourth stage of song, of two hours, goes on with the masks, on all the data.
defaults:
  - override /model: stems

seed: 2
learning_rate: 0.002
model:
  only: masks
  validation: 0.005
  epochs: 38
  emphasis: {vocals: 2.5}
  augmentation: {remix: 0.35, band: 0.6, drop: 0.06}
  odds:
    tight: 3
    rendered: 6
    multitracks: 5
    singing: 5
    amateurs: 2
    karaoke: 3
    soloists: 2.5
    guitars: 1.5
    beats: 0.5
    metal: 1.5
    games: 1.5
    ensembles: 1.8
    sambas: 0.6
