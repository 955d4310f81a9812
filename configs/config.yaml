# What every suite starts from. Settings not named in any YAML file keep their classes' defaults.
defaults:
  - _self_
  - suite: ???

description: ""
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml, dr_learner, deepblip_plus,
          zero, oracle_mean, oracle_net]
backbones: [transformer]
gammas: [1]
taus: [2]
seeds: [0, 1, 2, 3, 4]
measure: []  # besides the scores: blip_errors, times, plans, intervals, rules
bootstrap: 0  # the refits that give intervals to each estimator that has none of its own

# The linear path past the encoder, which no author's method has. false takes it from every network, and takes
# `persistence` and `conditional_noise` from G-Net. true gives it to every network that predicts outcomes. Both
# win over tuned settings. null leaves it to those.
direct_path: null

tuned: true  # take the settings that 'benchmark tune' chose for this data, or else those in tuned/
# Where 'benchmark tune' searches. A gamma or tau that is not in the grid gives way to the grid's middle one,
# and the seed to a grid's only seed.
tuning: {gamma: 5, tau: 5, seed: 200}
