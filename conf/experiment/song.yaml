# @package _global_
# The last stage of song teaches the network for the lowest bins the same music.
defaults:
  - override /model: stems

seed: 6
learning_rate: 0.0008
model:
  only: lows
  frozen_norms: true
  validation: 0.005
  epochs: 20
  batch_size: 8
  augmentation: {remix: 0.25, band: 0.75, drop: 0.06, gain: 4, equaliser: 3}
  odds:
    tight: 10
    rendered: 4
    multitracks: 6
    band_songs: 3
    electronic: 2.5
    separated: 0.5
    real_kits: 1
    processed: 1
    singing: 3.5
    amateurs: 1.5
    karaoke: 1
    soloists: 0.7
    guitars: 1.2
    beats: 0.7
    metal: 0.7
    games: 0.3
    ensembles: 0.7
    sambas: 0.2
    rockers: 1
    actors: 0.3
    records: 0.5
    soundtracks: 0.5
