# Masks from a network that torchsep train model=masker learned from solos.
_target_: torchsep.separation.Neural
checkpoint: ${checkpoint}
instruments: ${instruments}
sources: ${sources}
phase: ${phase}
