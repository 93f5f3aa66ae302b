# @package _global_
# The keys that the note network hears, each refined from its partials.
tracker:
  _target_: torchsep.analysis.NotePitch
  voices: ${voices}
  lowest: 27
  highest: 4200
  threshold: 0.4  # raise it for fewer pitches
  checkpoint: transcriber
