# @package _global_
defaults:
  - /dataset: mimic

description: What each ingredient of deepblip_plus buys, on ICU vitals
direct_path: false
methods: [deepblip_plus, plus_shared_propensities, plus_no_linear_path, plus_no_penalty, plus_convex_penalty,
          plus_treated_baseline, plus_unweighted, plus_no_projection, deepblip_propensity,
          deepblip, oracle_net]
backbones: [lstm]
taus: [3, 10]

variants:
  plus_shared_propensities: {follows: deepblip_plus, label: Shared propensities, own_propensities: false}
  plus_no_linear_path: {follows: deepblip_plus, label: No linear path, recent_steps: 0,
                        propensities: {recent_steps: 0}}
  plus_no_penalty: {follows: deepblip_plus, label: No penalty, penalty: 0, projection_penalty: 0,
                    propensities: {penalty: 0}}
  plus_convex_penalty: {follows: deepblip_plus, label: Plain group lasso, concave: false,
                        propensities: {concave: false}}
  plus_treated_baseline: {follows: deepblip_plus, label: Baseline under usual care, untreated_baseline: false}
  plus_unweighted: {follows: deepblip_plus, label: Unweighted, weighted: false}
  plus_no_projection: {follows: deepblip_plus, label: No projection, projection: false}
