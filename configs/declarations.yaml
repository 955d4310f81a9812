# Written from the classes by 'make declarations'. Edit those.
deepblip.methods.crn.CRN:
  label: CRN
  role: baseline
  supports:
    continuous_treatments: false
    new_plans: true
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: true
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: false, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 3
  summary: Counterfactual recurrent network
deepblip.methods.ct.CausalTransformer:
  label: CT
  role: baseline
  supports:
    continuous_treatments: false
    new_plans: true
    all_horizons: true
    pools_horizons: false
    effect_paths: true
    outcomes: true
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: false, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 2
  summary: Causal Transformer
deepblip.methods.deepblip.DeepBlip:
  label: DeepBlip
  role: proposed
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: true, plans_in_one_pass: true}
  revision: 1
  summary: DeepBlip, a neural structural nested mean model
deepblip.methods.deepblip_plus.DeepBlipPlus:
  label: DeepBlip+
  role: extension
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: true, plans_in_one_pass: true}
  revision: 3
  summary: DeepBlip+, local blips projected onto the present history
deepblip.methods.deepblip_propensity.DeepBlipPropensity:
  label: DeepBlip, own propensities
  role: ablation
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: true, plans_in_one_pass: true}
  revision: 1
  summary: DeepBlip with a separate propensity network
deepblip.methods.deepblip_rollout.DeepBlipRollout:
  label: DeepBlip-rollout
  role: extension
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: true
    effect_paths: true
    outcomes: true
    outcome_kinds: !!python/tuple [each, final, event]
    partial_windows: true
    rules: true
    new_rules: true
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 4
  summary: DeepBlip-rollout, local blips averaged along simulated trajectories
deepblip.methods.deepblip_sequential.DeepBlipSequential:
  label: DeepBlip-sequential
  role: ablation
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: true, plans_in_one_pass: true}
  revision: 1
  summary: DeepBlip with one network for each blip
deepblip.methods.deepblip_wdo.DeepBlipWDO:
  label: DeepBlip-WDO
  role: ablation
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: false, neural: true, orthogonal: false, plans_in_one_pass: true}
  revision: 1
  summary: DeepBlip without double optimization
deepblip.methods.dr_learner.DRLearner:
  label: DR-learner
  role: baseline
  supports:
    continuous_treatments: false
    new_plans: false
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: true, plans_in_one_pass: false}
  revision: 3
  summary: Doubly robust learner
deepblip.methods.dynamic_dml.DynamicDML:
  label: Dynamic DML
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: false, orthogonal: true, plans_in_one_pass: true}
  revision: 1
  summary: Dynamic double machine learning
deepblip.methods.dynamic_dml_pooled.PooledDynamicDML:
  label: Pooled Dynamic DML
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: false, orthogonal: true, plans_in_one_pass: true}
  revision: 1
  summary: Dynamic double machine learning, pooled over origins
deepblip.methods.gnet.GNet:
  label: G-Net
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: false
    effect_paths: true
    outcomes: true
    outcome_kinds: !!python/tuple [each, final, event]
    partial_windows: true
    rules: true
    new_rules: true
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 2
  summary: G-Net, g-computation by simulation
deepblip.methods.gnet.OurGNet:
  label: Our G-Net
  role: extension
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: false
    effect_paths: true
    outcomes: true
    outcome_kinds: !!python/tuple [each, final, event]
    partial_windows: true
    rules: true
    new_rules: true
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 2
  summary: G-Net with this project's additions, in every suite
deepblip.methods.gt.GTransformer:
  label: GT
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: false
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: true
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: true
    new_rules: false
    observed_rules: true
  traits: {unbiased: true, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 3
  summary: G-transformer, g-computation by iterated regression
deepblip.methods.ha.HistoryAdjusted:
  label: HA
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: true
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: false, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 2
  summary: History-adjusted plug-in learner
deepblip.methods.ice.ICE:
  label: ICE
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: false
    effect_paths: false
    outcomes: true
    outcome_kinds: !!python/tuple [each, final, event]
    partial_windows: true
    rules: true
    new_rules: false
    observed_rules: true
  traits: {unbiased: true, neural: false, orthogonal: false, plans_in_one_pass: false}
  revision: 1
  summary: 'Iterated conditional expectations: the g-formula by repeated regression, without networks'
deepblip.methods.ice_boosted.BoostedICE:
  label: Boosted ICE
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: false
    effect_paths: false
    outcomes: true
    outcome_kinds: !!python/tuple [each, final, event]
    partial_windows: true
    rules: true
    new_rules: false
    observed_rules: true
  traits: {unbiased: true, neural: false, orthogonal: false, plans_in_one_pass: false}
  revision: 2
  summary: Iterated conditional expectations with gradient-boosted trees
deepblip.methods.ivw_dr.IVWDRLearner:
  label: IVW-DR-learner
  role: baseline
  supports:
    continuous_treatments: false
    new_plans: false
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: true, plans_in_one_pass: false}
  revision: 3
  summary: Doubly robust learner with inverse-variance weights
deepblip.methods.msm.MSM:
  label: MSM
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: true
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: false, orthogonal: false, plans_in_one_pass: true}
  revision: 1
  summary: 'Marginal structural model: a weighted linear regression of the outcome on the window''s treatments'
deepblip.methods.neural_ice.NeuralICE:
  label: Neural ICE
  role: baseline
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: false
    effect_paths: true
    outcomes: true
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: true
    new_rules: false
    observed_rules: true
  traits: {unbiased: true, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 2
  summary: Iterated conditional expectations on a frozen encoder
deepblip.methods.oracle_mean.OracleMean:
  label: Oracle mean
  role: reference
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each, final, event]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: false, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 1
  summary: The true mean effect for everyone
deepblip.methods.oracle_net.OracleNet:
  label: Oracle net
  role: reference
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: false, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 2
  summary: The backbone trained on the true effects
deepblip.methods.rmsn.RMSN:
  label: R-MSN
  role: baseline
  supports:
    continuous_treatments: false
    new_plans: true
    all_horizons: true
    pools_horizons: true
    effect_paths: false
    outcomes: true
    outcome_kinds: !!python/tuple [each]
    partial_windows: false
    rules: false
    new_rules: false
    observed_rules: false
  traits: {unbiased: true, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 3
  summary: Recurrent marginal structural network
deepblip.methods.zero.Zero:
  label: Zero
  role: reference
  supports:
    continuous_treatments: true
    new_plans: true
    all_horizons: false
    pools_horizons: false
    effect_paths: false
    outcomes: false
    outcome_kinds: !!python/tuple [each, final, event]
    partial_windows: true
    rules: true
    new_rules: true
    observed_rules: true
  traits: {unbiased: false, neural: true, orthogonal: false, plans_in_one_pass: false}
  revision: 1
  summary: No effect for anyone
deepblip.LSTM: {label: LSTM, summary: Long short-term memory network}
deepblip.Transformer: {label: TRM, summary: 'Transformer with a stream each for covariates, treatments and outcomes'}
deepblip.datasets.authors_icu.AuthorsICU: {revision: 1, summary: Intensive-care vitals with treatments and an outcome
    as the DeepBlip authors' released code has them}
deepblip.datasets.authors_tumor.AuthorsTumor: {revision: 1, summary: Tumour growth as the DeepBlip authors' released
    code simulates it}
deepblip.datasets.dosing.Dosing: {revision: 1, summary: 'A continuous dose that accumulates, saturates and turns
    toxic'}
deepblip.datasets.mimic.Mimic: {revision: 1, summary: Intensive-care vitals with simulated treatments and outcome}
deepblip.datasets.linear.Linear: {revision: 1, summary: A linear system with a known answer}
deepblip.datasets.recovery.Recovery: {revision: 1, summary: 'A disability score that is measured once, after the
    last step'}
deepblip.datasets.relapse.Relapse: {revision: 1, summary: 'A relapse that death competes with, in patients of whom
    some drop out'}
deepblip.datasets.sepsis.Sepsis: {revision: 1, summary: 'Sepsis with three interacting treatments, death and discharge'}
deepblip.datasets.tumor.Tumor: {revision: 1, summary: 'Tumour growth with lagged, additive effects'}
deepblip.datasets.tumor_classic.TumorClassic: {revision: 2, summary: 'Tumour growth as the field''s papers simulate
    it, with effects that multiply'}
