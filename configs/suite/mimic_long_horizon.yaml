# @package _global_
defaults:
  - /dataset: mimic

description: Error against the horizon, on ICU vitals (synthetic unless dataset.source is set)
direct_path: false
taus: [3, 4, 5, 6, 7, 8, 9, 10]
