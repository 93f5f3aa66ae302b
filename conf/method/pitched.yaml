# Pitched players, by the notes that are heard. Any drums among them are factorised.
defaults:
  - percussion@rest
  - _self_

_target_: torchsep.separation.pitched.players.Players
sources: ${sources}
pitched:
  _target_: torchsep.separation.Pitched
  transcriber: transcriber  # each is the shipped network, or the model.ckpt of torchsep train
  players: players
  mask_refiner: mask_refiner
  phase: ${phase}
