# Templates for method=supervised.
_target_: torchsep.training.dictionary.DictionaryRecipe
rank: 8  # templates per instrument
beta: 1
iterations: 100
seed: ${seed}
framing:
  seconds: 0.0464
  overlap: 0.75
  window: hann
