# @package _global_
# For torchsep train: the shipped song_live, which is song made causal.
defaults:
  - override /model: stems

learning_rate: 0.0015
model:
  start: song
  lookahead: 1
  epochs: 12
  excerpts: 800
  seconds: 3
  validation: 0.005
  emphasis: {vocals: 3}
  augmentation: {remix: 0.35, band: 0.6, drop: 0.05}
  odds:
    tight: 4.5
    rendered: 4
    multitracks: 5.5
    singing: 3.5
    rockers: 3
    actors: 0.8
    karaoke: 2.5
    soloists: 1.8
    guitars: 1.3
    beats: 0.5
    metal: 1.8
    ensembles: 1
    sambas: 0.3
    soundtracks: 3
