# Listens to each recording, and takes the route that suits it.
# The keys of method=percussion lie at the top, as in method.restarts. The other routes' keys follow.
defaults:
  - percussion@_here_
  - scored@scored
  - song@song
  - kit@kit
  - _self_

_target_: torchsep.separation.routing.auto.auto
route: ${route}
given:  # the keys that may decide the route
  score: ${score}
  instruments: ${instruments}
  checkpoint: ${checkpoint}
  groups: ${groups}
  keep: ${keep}
  remix: ${remix}
  label: ${torchsep.either:${label},${classes}}
classifier: routes  # the shipped one, or the model.ckpt of torchsep train model=convolutional
song:
  _partial_: true  # a route is built only if it may be taken
kit:
  _partial_: true
scored:
  _partial_: true
pitched:  # null factorises everything
  _target_: torchsep.separation.Pitched
  _partial_: true
  transcriber: transcriber  # each is the shipped network, or the model.ckpt of torchsep train
  players: players
  mask_refiner: mask_refiner
  phase: ${phase}
informed:
  _target_: torchsep.separation.neural.refined.trained
  _partial_: true
  checkpoint: ${checkpoint}
  instruments: ${instruments}
  phase: ${phase}
microphones:  # refines the stems of any route, if the channels differ in phase; null never does
  _target_: torchsep.separation.microphones.refinement.SpatialRefinement
  threshold: 0.25  # 0 always does
  iterations: 20
  framing:
    _target_: torchsep.dsp.Framing
    seconds: 0.64
