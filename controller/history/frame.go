package history

import (
	"encoding/binary"
	"hash/fnv"

	"github.com/x448/float16"
)

// The quantities of a row. CPU is in cores and memory in GiB, which suits the range of a float16.
const (
	// These are means. The cluster has its lowest yield, its mean yield, the bound and its queued jobs in the first four.
	need = iota
	use
	// limit is a host's capacity, a VM's cap, or a job's allocation.
	limit
	yield
	memoryGiven
	memoryNeeded
	memorySize
	memoryPressure
	// These are shares of the time: with a yield below satisfied, with all its vCPUs busy, and short of memory.
	starved
	pegged
	shortOfMemory
	// lack is the mean of 1 less the yield, where that counts as starved. A float16 near 1 is too coarse to give it.
	lack
	// These are the highest values: the vCPUs that were busy, and the memory that was needed.
	peakVCPUs
	peakMemory
	// seen is the seconds that the row covers.
	seen
	quantities
)

// absent stands for a quantity that is not known. No other is negative.
const absent = -1

type row struct {
	id     uint64
	values [quantities]float32
}

// A frame's rows are in order of id. It never changes once it is made.
type frame []row

const clusterID = 0

func idOf(kind, name string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(kind + " " + name))
	return hash.Sum64()
}

// merge returns the frame for the times of both.
func merge(a, b frame) frame {
	merged := make(frame, 0, max(len(a), len(b)))
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0].id < b[0].id:
			merged, a = append(merged, a[0]), a[1:]
		case b[0].id < a[0].id:
			merged, b = append(merged, b[0]), b[1:]
		default:
			merged, a, b = append(merged, a[0].with(&b[0])), a[1:], b[1:]
		}
	}
	return append(append(merged, a...), b...)
}

func (r row) with(other *row) row {
	total := r.values[seen] + other.values[seen]
	share := other.values[seen] / max(total, 1e-6)
	for q, theirs := range other.values[:seen] {
		if mine := r.values[q]; q >= peakVCPUs || mine < 0 || theirs < 0 {
			r.values[q] = max(mine, theirs)
		} else {
			r.values[q] = mine + share*(theirs-mine)
		}
	}
	r.values[seen] = total
	return r
}

func (f frame) seen() (seconds float32) {
	for i := range f {
		seconds += f[i].values[seen]
	}
	return seconds
}

const (
	rowBytes = 8 + 2*quantities
	// A float16 is good to 1 part in 2,000, up to maxHalf.
	maxHalf = 65504
)

func (f frame) encode() []byte {
	encoded := make([]byte, 0, len(f)*rowBytes)
	for i := range f {
		encoded = binary.BigEndian.AppendUint64(encoded, f[i].id)
		for _, value := range f[i].values {
			encoded = binary.BigEndian.AppendUint16(encoded, float16.Fromfloat32(min(value, maxHalf)).Bits())
		}
	}
	return encoded
}

// decode appends the whole rows that some bytes hold.
func (f frame) decode(encoded []byte) frame {
	for ; len(encoded) >= rowBytes; encoded = encoded[rowBytes:] {
		r := row{id: binary.BigEndian.Uint64(encoded)}
		for q := range r.values {
			r.values[q] = absent
			if value := float16.Frombits(binary.BigEndian.Uint16(encoded[8+2*q:])).Float32(); value >= 0 && value <= maxHalf {
				r.values[q] = value
			}
		}
		f = append(f, r)
	}
	return f
}
