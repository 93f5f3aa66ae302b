defaults:
  - separate
  - _self_

sample_rate: null  # of raw input; a WAV stream says its own
channels: 2  # likewise
encoding: f32le  # of raw input, and of the output: f32le, s16le, s24le or s32le
header: false  # true writes a WAV header before the samples
learn: null  # a rehearsal of the group, or a folder or list of solos, one for each stem
templates:
  rank: 8  # learned for each stem
  seconds: 0.0464  # of sound in a frame, for those that are learned
  iterations: 25  # for each frame
