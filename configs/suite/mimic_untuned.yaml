# @package _global_
defaults:
  - /dataset: mimic

description: DeepBlip and G-Net with their classes' defaults, on ICU vitals, to show what tuning changes
direct_path: false
methods: [deepblip, gnet]
taus: [3, 10]
tuned: false
