# @package _global_
# For torchsep train: the first stage of song, which takes two hours of a core.
defaults:
  - override /model: stems

model:
  low_width: 0
  validation: 0.005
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
