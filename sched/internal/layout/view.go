package layout

// The slices that these return are the layout's own. They are for reading, and
// are valid until the next change.

// At is the host on which the item ends.
func (l *Layout) At(i int) int { return l.at[i] }

// Home is the item's host after the settled moves, or nowhere for a new item.
func (l *Layout) Home(i int) int { return l.home[i] }

// Weight is the item's weight at the level last given to WeighAt.
func (l *Layout) Weight(i int) float64 { return l.weight[i] }

// On lists the items that end on the host.
func (l *Layout) On(h int) []int { return l.on[h] }

// Left lists the items that leave the host by moves that are not settled.
func (l *Layout) Left(h int) []int { return l.left[h] }

// Leaving is the memory of the items in Left.
func (l *Layout) Leaving(h int) int64 { return l.leaving[h] }

// Free is the host's memory at the end. It is negative if the host began overfull and still is.
func (l *Layout) Free(h int) int64 { return l.free[h] }

// Load is the weight of the items that end on the host.
func (l *Layout) Load(h int) float64 { return l.load[h] }

// Spent is the cost of all moves, settled or not.
func (l *Layout) Spent() int64 { return l.spent }

// Moves counts the migrations, settled or not.
func (l *Layout) Moves() int { return l.moves }

// Done lists the settled moves in order.
func (l *Layout) Done() []Move { return l.done }
