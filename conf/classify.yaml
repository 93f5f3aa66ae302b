defaults:
  - batch
  - _self_

checkpoint: instruments  # or notes, percussion, or the model.ckpt of torchsep train
network: null  # your own, as it was given to torchsep train model=classifier
unknown: 0.5  # how readily a sound is called unknown, from 0, never, to 1
mixture: false  # separate each recording, and list every instrument in it
classes: null  # such as [violin,brass]: the only instruments or families that can be there
