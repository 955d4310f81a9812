# @package _global_
defaults:
  - /dataset: tumor

description: Error against the strength of confounding, on tumour growth
direct_path: false
gammas: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
