# @package _global_
# The last stage of song, of an hour and a half, polishes the masks on more finished music.
defaults:
  - override /model: stems

seed: 4
learning_rate: 0.0009
model:
  only: masks
  frozen_norms: true
  validation: 0.005
  epochs: 28
  emphasis: {vocals: 6}
  augmentation: {remix: 0.35, band: 0.6, drop: 0.05}
  odds:
    tight: 2.5
    rendered: 4.5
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
    records: 2.5
    soundtracks: 3
