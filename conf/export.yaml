defaults:
  - common
  - _self_

checkpoint: song_live  # or the model.ckpt of torchsep train model=stems model.lookahead=1
sample_rate: 44100
channels: 2
