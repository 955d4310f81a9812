# The open eICU demo as YAIB prepares it. Set dataset.path to the folder with dyn.parquet and sta.parquet.
_target_: deepblip.datasets.mimic.Mimic
source: table
credit: eICU demo vitals (Pollard et al., prepared by van de Water et al.)
patients: 888  # every stay of at least 50 hours
file: dyn.parquet
static_file: sta.parquet
id: stay_id
time: time
# As for physionet2019, with sodium in place of the haematocrit, which this data lacks.
vitals: [hr, o2sat, temp, sbp, map, resp, bicar, bun, cl, crea, glu, mg, phos, k, na, hgb, wbc, plt]
static: [age, sex]
outcome_vitals: [hr, glu, na]
treatment_1_vitals: [bun, glu, na]
treatment_2_vitals: [map, bicar, k]
