# @package _global_
defaults:
  - /dataset: linear

description: Every estimator at its defaults on eight datasets and two cohort sizes, scored on several plans
methods: all  # but the ablations
backbones: [lstm]
measure: [plans]
tuned: false
parts:
  - {dataset: linear, gammas: [1], taus: [2], dataset.patients: [2000, 200]}
  - {dataset: tumor, gammas: [5], taus: [2], dataset.patients: [1000, 200]}
  - {dataset: mimic, gammas: [1], taus: [5], dataset.patients: [1000, 200]}
  - {dataset: tumor_classic, gammas: [4], taus: [3], dataset.patients: [1000, 200], dataset.test_policy: own}
  - {dataset: sepsis, gammas: [2], taus: [3], dataset.patients: [2000, 200]}
  - {dataset: dosing, gammas: [1], taus: [3], dataset.patients: [1000, 200]}
  - {dataset: relapse, gammas: [1], taus: [3], dataset.patients: [4000, 400]}
  - {dataset: recovery, gammas: [1], taus: [3], dataset.patients: [4000, 400]}
