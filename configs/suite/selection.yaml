# @package _global_
defaults:
  - /dataset: linear

description: Whether a score that needs no truth picks a good estimator, on the leaderboard's larger datasets
methods: [deepblip_rollout, gnet, gt, ice, ice_boosted, neural_ice]
backbones: [lstm]
seeds: [0, 1, 2]
measure: [checks]
tuned: false
parts:
  - {dataset: linear, gammas: [1], taus: [2], dataset.patients: 2000}
  - {dataset: tumor, gammas: [5], taus: [2], dataset.patients: 1000}
  - {dataset: mimic, gammas: [1], taus: [5], dataset.patients: 1000}
  - {dataset: tumor_classic, gammas: [4], taus: [3], dataset.patients: 1000, dataset.test_policy: own}
  - {dataset: sepsis, gammas: [2], taus: [3], dataset.patients: 2000}
  - {dataset: dosing, gammas: [1], taus: [3], dataset.patients: 1000}
  - {dataset: relapse, gammas: [1], taus: [3], dataset.patients: 4000}
  - {dataset: recovery, gammas: [1], taus: [3], dataset.patients: 4000}
