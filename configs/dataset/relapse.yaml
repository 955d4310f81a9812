_target_: deepblip.datasets.relapse.Relapse
