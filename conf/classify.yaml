defaults:
  - batch
  - _self_

checkpoint: notes  # notes, percussion, or the model.ckpt of torchsep train
