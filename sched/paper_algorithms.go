package sched

// paperPlacers lists the paper's algorithms other than MCB.
func paperPlacers() []namedPlacer { return nil }
