# A BS-RoFormer, Mel-RoFormer, SCNet or MDX23C from Music-Source-Separation-Training.
_target_: torchsep.separation.MSST
config: null  # its YAML file, which may be a URL such as hf://owner/repository/config.yaml
checkpoint: ${checkpoint}  # its weights, likewise
overlaps: null  # how many segments cover each sample; null is as the config says, and 2 is quicker
consistent: false  # share out what the stems leave, so that they sum to the input
batch_size: null  # segments in one call; null suits the device
