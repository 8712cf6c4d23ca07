package reason

// Why a job's tasks cannot start now.
var (
	OverQuota     = lasting("it would pass %s's quota of %s")
	Behind        = passing("job %s is ahead of it in the queue")
	RestartsFirst = passing("room is being made for the VMs of a failed host")
	NoRoom        = lasting("%v")
	Overcommitted = lasting("the guarantees on %s would pass its CPU by %.2f cores")
	BelowFloor    = lasting("the minimum yield would be %.2f, which is %.2f below the floor of %.2f")
	NotRedundant  = lasting("N+1 would not hold: %v")
)
