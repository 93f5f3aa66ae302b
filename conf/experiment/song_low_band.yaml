# @package _global_
# The third stage of song, of two hours, trains the network for the lowest bins.
defaults:
  - override /model: stems

learning_rate: 0.0035
model:
  only: lows
  validation: 0.005
  epochs: 65
  excerpts: 1200
  batch_size: 6
  augmentation: {remix: 0.25, band: 0.75, drop: 0.06, gain: 4, equaliser: 3}
  odds:
    tight: 10
    rendered: 6
    multitracks: 6
    singing: 4.5
    amateurs: 2
    karaoke: 1
    soloists: 0.7
    guitars: 1.2
    beats: 0.7
    metal: 0.7
    games: 0.3
    ensembles: 0.7
    sambas: 0.2
