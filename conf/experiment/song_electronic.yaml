# @package _global_
# The last stage of song_electronic hears more soloists, and more remixes in which nobody sings.
# Without it, what was learned of processed voices lets lead instruments into vocals.
defaults:
  - song_modern
  - _self_

seed: 7
learning_rate: 0.0004
model:
  epochs: 20
  emphasis: {vocals: 5}
  augmentation: {drop: 0.18}
  odds:
    multitracks: 6.5
    band_songs: 4
    separated: 4
    soloists: 6
    ensembles: 2.5
    processed: 1.5
    games: 2
