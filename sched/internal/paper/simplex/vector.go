package simplex

import "math"

// noise is the size below which a sum has cancelled out.
const noise = 1e-12

// A vector holds the entries that are not zero, by rising row.
type vector []Entry

func (v vector) at(row int) float64 {
	for _, entry := range v {
		if entry.Row == row {
			return entry.Value
		} else if entry.Row > row {
			break
		}
	}
	return 0
}

// sum overwrites v with a + factor * b, and returns it.
func (v vector) sum(a vector, factor float64, b vector) vector {
	v = v[:0]
	for _, entry := range b {
		for ; len(a) > 0 && a[0].Row < entry.Row; a = a[1:] {
			v = append(v, a[0])
		}
		entry.Value *= factor
		if len(a) > 0 && a[0].Row == entry.Row {
			entry.Value, a = entry.Value+a[0].Value, a[1:]
		}
		if math.Abs(entry.Value) > noise {
			v = append(v, entry)
		}
	}
	return append(v, a...)
}
