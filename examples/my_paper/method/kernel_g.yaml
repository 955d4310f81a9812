_target_: kernel_g.KernelG
search:  # what `benchmark tune` tries
  penalty: {low: 0.01, high: 100.0}
  features: [30, 100, 300]
