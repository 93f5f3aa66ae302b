# @package _global_
# The network of method=song, for any named stems.
defaults:
  - override /optimizer: muon

learning_rate: 0.003
weight_decay: 0.05
model:
  _target_: torchsep.training.separation.stems.StemsRecipe
  width: 32
  depth: 1
  n_fft: 3072
  hop: 1024
  bands: [[256, 1], [64, 4], [64, 16]]  # how many, and the bins in each
  low_width: 40  # of the network for the lowest bins; 0 for none
  lookahead: null  # frames, such as 1, for a causal network that torchsep stream can run
  network: null  # your own, as {_target_:mine.Net}, in place of all the above
  sample_rate: 44100  # of your own network
  channels: 2  # likewise
  start: null  # a checkpoint with the same stems to go on from, such as song
  only: null  # masks or lows, to train that part of model.start alone
  frozen_norms: false  # keep the batch norms of model.start, to polish it
  epochs: 36
  excerpts: 1000  # in an epoch
  seconds: 2.5
  batch_size: 4
  validation: 0.02  # the share of the songs that is held out
  odds: {}  # how often each data folder is drawn from, such as {live:3}; the default is 1
  emphasis: {}  # how much each stem counts, such as {vocals:2}; the default is 1
  augmentation:
    remix: 0.4  # the chance that a stem comes from another song
    drop: 0.08  # the chance that it is silent
    semitones: 4  # the most by which it is sped up or slowed down
    gain: 3.5  # dB
    equaliser: 2.5  # dB
    mono: 0.45  # the chance of a mono remix
    even: 0  # the chance that quiet stems are raised towards the loudest
    band: 0  # the chance that the stems which a song lacks come from one other song
