# @package _global_
# The fifth stage of song, of two hours, adds rougher voices.
defaults:
  - override /model: stems

seed: 3
learning_rate: 0.0017
model:
  only: masks
  validation: 0.005
  epochs: 36
  emphasis: {vocals: 4.5}
  augmentation: {remix: 0.35, band: 0.6, drop: 0.05}
  odds:
    tight: 3
    rendered: 5
    multitracks: 5
    singing: 3.5
    amateurs: 1.3
    karaoke: 2.5
    soloists: 2
    guitars: 1.3
    beats: 0.4
    metal: 2
    games: 1.2
    ensembles: 1.5
    sambas: 0.5
    rockers: 3.5
    actors: 1
    records: 3
