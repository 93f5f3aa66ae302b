# @package _global_
# Tomaz Júnior (2016): KL NMFD of 10 frames, with a phase rebuilt from nothing by RTISI-LA.
# Add method=subband_nmfd, hpss_nmfd, subband_hpss_nmfd or cascade_nmfd for the other systems.
defaults:
  - override /method: nmfd
  - override /phase: rtisi_la

framing:
  window: hamming
phase:
  start: zero
