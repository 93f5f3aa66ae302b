# NMF with templates that torchsep train model=dictionary learned from solos.
_target_: torchsep.separation.Supervised
checkpoint: ${checkpoint}
instruments: ${instruments}
sources: ${sources}
seed: ${seed}
phase: ${phase}
iterations: 30
adapt: 0  # further iterations in which the templates adapt to the recording
free: 0  # components for rest.wav
orthogonality: 1
power: 2
