# Drums, bass, other and vocals, by torchaudio's pretrained Hybrid Demucs.
_target_: torchsep.separation.Demucs
checkpoint: ${checkpoint}  # hdemucs_high_trained.pt; without it, the file is downloaded once
seconds: 10  # of a segment
overlap: 0.2  # the share of a segment that the next one covers
