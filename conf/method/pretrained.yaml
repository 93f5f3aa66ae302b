# Any network from (batch, channel, time) to (batch, stem, channel, time).
# Name its class with +method.network._target_=theirs.Net, and each argument with +method.network.KEY=
_target_: torchsep.separation.Pretrained
checkpoint: ${checkpoint}  # safetensors, a state dict, or a run of torchsep train
stems: null  # their names, in the network's order
sample_rate: 44100
channels: 2
seconds: null  # of a segment; null is 10, or as in training
overlap: 0.25  # the share of a segment that the next one covers
normalise: false  # give it each recording at unit level
consistent: true  # share out what the stems leave, so that they sum to the input
batch_size: null  # segments in one call; null suits the device
