# Listens to each recording, and takes the first route that suits it.
defaults:
  - percussion@_here_
  - scored@scored
  - song@song
  - kit@kit
  - _self_

_target_: torchsep.separation.routing.router.from_config
_recursive_: false
route: ${route}
routes:
  scored:
    given: ["${score}"]
    separator: ${...scored}
  informed:
    given: ["${instruments}", "${checkpoint}"]
    separator: ${...informed}
  song:
    when:
      _target_: torchsep.separation.routing.listening.HearsSong
      least: {vocals: 0.01, bass+other: 0.05}
    separator:
      _target_: torchsep.separation.routing.counting.Counted
      separator: ${....song}
      sources: ${sources}
      merge: {bass: other, drums: other, vocals: other}
      called: {accompaniment: [drums, bass, other], other: [bass, other]}
      divide: drums
      by: ${...kit.separator}
  pitched:
    when:
      _target_: torchsep.separation.routing.listening.HearsTune
    separator:
      _target_: torchsep.separation.pitched.players.Players
      pitched: ${....pitched}
      rest: ${...percussion.separator}
      sources: ${sources}
  kit:
    when:
      _target_: torchsep.separation.routing.listening.HearsStems
      least: {kick: 0.02, snare+hi_hat+cymbals: 0.02}
      most: {percussion: 0.05}
      count: 3
    separator:
      _target_: torchsep.separation.routing.counting.Counted
      separator: ${....kit}
      sources: ${sources}
      merge: {cymbals: hi_hat, toms: snare, hi_hat: snare, snare: kick}
      divide: toms
      by: ${...percussion.separator}
  percussion:
    separator:  # its keys lie at the top, as in method.restarts
      _target_: torchsep.separation.Factorise
      sources: ${....sources}
      grouping: ${....grouping}
      phase: ${....phase}
      framing: ${....framing}
      restarts: ${....restarts}
      coarse: ${....coarse}
      refit: ${....refit}
      power: ${....power}
      stereo_filter: ${....stereo_filter}
      warn_mono: ${....warn_mono}
      model: ${....model}
      scale: ${....scale}

screen:  # a quick classifier, which spares the tests of routes that it rules out; null tests all
  _target_: torchsep.separation.routing.screening.Screen
  checkpoint: routes
  doubt: 0.1  # the chance that those routes may have together
microphones:  # refines the stems of any route, if the channels differ in phase; null never does
  _target_: torchsep.separation.microphones.refinement.SpatialRefinement
  threshold: 0.25  # 0 always does
  iterations: 20
  framing:
    _target_: torchsep.dsp.Framing
    seconds: 0.64
pitched:  # null factorises everything
  _target_: torchsep.separation.Pitched
  transcriber: transcriber  # each is the shipped network, or the model.ckpt of torchsep train
  players: players
  mask_refiner: mask_refiner
  mender: null  # the former name of mask_refiner
  phase: ${phase}
informed:
  _target_: torchsep.separation.neural.refined.trained
  blind: ${..routes.percussion.separator}
  checkpoint: ${checkpoint}
  instruments: ${instruments}
  sources: ${sources}
  phase: ${phase}
