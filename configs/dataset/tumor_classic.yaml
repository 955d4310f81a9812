_target_: deepblip.datasets.tumor_classic.TumorClassic
