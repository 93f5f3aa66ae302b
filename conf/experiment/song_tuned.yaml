# @package _global_
# The second stage of song, of a quarter of an hour, adds music in which nobody sings. That silences
# false voices but costs separation, so the mean of the two stages is kept.
defaults:
  - override /model: stems

seed: 1
learning_rate: 0.0007
model:
  low_width: 0
  validation: 0.005
  epochs: 4
  augmentation: {remix: 0.25}
  odds:
    rendered: 7
    multitracks: 5
    singing: 4.5
    amateurs: 1.5
    karaoke: 2.5
    soloists: 2.5
    guitars: 1.5
    beats: 0.6
    metal: 1.2
    games: 1.2
    ensembles: 6
    sambas: 2
