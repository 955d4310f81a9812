"""What all datasets share: the observed `Panel`, the `Truth`, the `Simulator` interface and errors."""
