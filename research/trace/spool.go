package trace

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
)

const spoolMemory = 8 << 20

// spool is an append-only store that moves from memory to a nameless temporary
// file as it grows. Once written, it may be read concurrently.
type spool struct {
	memory []byte
	file   *os.File
	size   int64
}

func (s *spool) Write(data []byte) (int, error) {
	s.size += int64(len(data))
	if s.file == nil && s.size <= spoolMemory {
		s.memory = append(s.memory, data...)
		return len(data), nil
	}
	err := s.spill()
	if err == nil {
		_, err = s.file.Write(data)
	}
	if err != nil {
		return 0, fmt.Errorf("a large trace needs room in the temporary folder, which TMPDIR names: %w", err)
	}
	return len(data), nil
}

func (s *spool) spill() (err error) {
	if s.file != nil {
		return nil
	}
	if s.file, err = os.CreateTemp("", "vcsched-trace-"); err != nil {
		return err
	}
	_, err = s.file.Write(s.memory)
	s.memory = nil
	return errors.Join(err, os.Remove(s.file.Name()))
}

func (s *spool) ReadAt(data []byte, offset int64) (int, error) {
	if s.file != nil {
		return s.file.ReadAt(data, offset)
	}
	return bytes.NewReader(s.memory).ReadAt(data, offset)
}

func (s *spool) Close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

// recording lets a stream be read twice. It takes no more than is asked for, so a stream that is
// refused at its first line need not have an end.
type recording struct {
	source io.Reader
	kept   spool
	// end is kept because a terminal would not repeat its EOF.
	end error
}

func (r *recording) fromStart() io.Reader {
	return io.MultiReader(io.NewSectionReader(&r.kept, 0, r.kept.size), r)
}

func (r *recording) Read(data []byte) (n int, err error) {
	if r.end == nil {
		n, r.end = r.source.Read(data)
		if _, err := r.kept.Write(data[:n]); err != nil {
			r.end = err
		}
	}
	return n, r.end
}

// sample is a need, in cores, from a time on.
type sample struct {
	// at is in the table's own unit while a trace is being read, and then in seconds from its start.
	at   float64
	need float32
}

const sampleSize = 12

// extent is a run of samples in a spool.
type extent struct {
	offset int64
	count  int
}

func (s *spool) store(samples []sample) (extent, error) {
	stored := extent{s.size, len(samples)}
	data := make([]byte, 0, len(samples)*sampleSize)
	for _, v := range samples {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(v.at))
		data = binary.LittleEndian.AppendUint32(data, math.Float32bits(v.need))
	}
	_, err := s.Write(data)
	return stored, err
}

// load appends the samples of an extent.
func (s *spool) load(samples []sample, e extent) ([]sample, error) {
	data := make([]byte, e.count*sampleSize)
	if _, err := s.ReadAt(data, e.offset); err != nil {
		return nil, fmt.Errorf("reading back samples: %w", err)
	}
	for ; len(data) > 0; data = data[sampleSize:] {
		samples = append(samples, sample{
			math.Float64frombits(binary.LittleEndian.Uint64(data)), math.Float32frombits(binary.LittleEndian.Uint32(data[8:]))})
	}
	return samples, nil
}
