# @package _global_
# Beside song_modern, this leans on real bands and records. The two are then averaged.
defaults:
  - song_modern
  - _self_

seed: 6
learning_rate: 0.0006
model:
  emphasis: {vocals: 6}
  odds:
    multitracks: 7
    band_songs: 4
    electronic: 3.5
    separated: 7
    real_kits: 1.5
    rockers: 4
    processed: 1.5
