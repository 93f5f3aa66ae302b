# Hybrid Transformer Demucs, which needs the extra called demucs.
_target_: torchsep.separation.HTDemucs
model: htdemucs  # or htdemucs_ft, fine-tuned and four times as slow, or htdemucs_6s
checkpoint: ${checkpoint}  # a folder with the model's files; without it, they are downloaded once
overlap: 0.25  # the share of a segment that the next one covers
consistent: true  # share out what the stems leave, so that they sum to the input
batch_size: null  # segments in one call; null suits the device
