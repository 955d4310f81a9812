# @package _global_
defaults:
  - /dataset: dosing

description: Kernel-G beside four baselines, as the horizon grows
methods: [kernel_g, ha, gt, ice, dynamic_dml, zero]
backbones: [lstm]
gammas: [1]
taus: [1, 2, 3]
seeds: [100, 101, 102]
dataset:
  patients: 400
