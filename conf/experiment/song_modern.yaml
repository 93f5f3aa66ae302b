# @package _global_
# The first stage of song_electronic adds electronic music, more bands, and records that song split.
defaults:
  - override /model: stems

seed: 5
learning_rate: 0.001
model:
  only: masks
  frozen_norms: true
  validation: 0.005
  epochs: 32
  emphasis: {vocals: 4}
  augmentation: {remix: 0.35, band: 0.6, drop: 0.05}
  odds:
    tight: 3.5
    rendered: 3.5
    multitracks: 5.5
    band_songs: 3.5
    electronic: 4.5
    separated: 2.5
    real_kits: 1
    processed: 2
    singing: 3
    amateurs: 1.2
    karaoke: 2.5
    soloists: 2
    guitars: 1.3
    beats: 0.4
    metal: 1.8
    games: 1.2
    ensembles: 1.5
    sambas: 0.5
    rockers: 3
    actors: 0.8
    records: 2
    soundtracks: 2.5
