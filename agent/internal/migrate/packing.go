package migrate

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/vcsched/vcsched/internal/format/units"
)

// What the source writes crosses in blocks: a 32-bit length, whose top bit says that the block is compressed with S2,
// and that many bytes. A block that is not may span many writes, so the stream may end within it. The target's few answers cross as they are.
const (
	blockHeader = 4
	packedBit   = 1 << 31
	maxBlock    = 256 << 10
	// leastBlock spares the codec the headers of the toolstack's records.
	leastBlock = 4 << 10
	// maxSkip is how many blocks in a row go untried once memory has proved incompressible.
	maxSkip = 32
	// packingShare is the part of one CPU that compression may take, and packingBurst how far it may run ahead of that.
	packingShare = 0.5
	packingBurst = 20 * time.Millisecond
	// codecWeight is how many times over compression must save its time. The target takes about as long
	// again to undo it, and a target that lags for that reason makes the link look slower than it is.
	codecWeight = 3
	// trialShare is the part of the link's time that may go to finding out whether compression pays again.
	trialShare = 0.01
	// linkMemory is how many bytes the link's speed is averaged over: more than a socket buffers.
	linkMemory = 8 << 20
)

// mostMemory bounds what a stream may expand to. xl sends each page at most six times, with lists of pages.
func mostMemory(footprint int64) int64 { return 7*footprint + 64*units.MiB }

// wire is a stream as the packing sees it.
type wire interface {
	io.ReadWriteCloser
	Pretend(n int) (int, error)
}

// packer is the source's side of a stream. It compresses a block if that saves bytes, does not
// slow the move, and keeps to its share of the CPU.
type packer struct {
	wire
	// thrifty says that the move has few bytes to spare, so it takes longer rather than send a block as it is.
	thrifty bool
	// memory counts the bytes that were written, before compression.
	memory *atomic.Int64

	buffer []byte
	// plain is how many bytes the last header has promised to cross as they are, and backoff how many blocks go untried after the next miss.
	plain, backoff int
	// paid is when compression will have kept to its share.
	paid time.Time
	// slack is the time that the codec may take without slowing the move. It grows by what smaller
	// blocks save on the link, and by the waits for the toolstack, which works on while the codec runs.
	slack time.Duration
	// linkTime is the nanoseconds that the link has lately taken for linkBytes.
	linkTime, linkBytes float64
	// returned is when the last Write ended.
	returned time.Time
}

// Write implements io.Writer. It holds nothing back.
func (p *packer) Write(data []byte) (written int, err error) {
	if !p.returned.IsZero() {
		p.earn(float64(time.Since(p.returned)))
	}
	for written < len(data) && err == nil {
		block := data[written:min(len(data), written+cmp.Or(min(p.plain, maxBlock), maxBlock))]
		if err = p.send(block); err == nil {
			written += len(block)
			p.memory.Add(int64(len(block)))
		}
	}
	p.returned = time.Now()
	return written, err
}

func (p *packer) earn(nanoseconds float64) {
	p.slack = min(p.slack+time.Duration(nanoseconds), packingBurst)
}

func (p *packer) send(block []byte) (err error) {
	var frame, header []byte
	if p.plain == 0 {
		frame, p.plain = p.pack(block)
		header = binary.BigEndian.AppendUint32(nil, uint32(p.plain))
	}
	began := time.Now()
	if frame == nil {
		frame, p.plain = block, p.plain-len(block)
		if _, err := p.wire.Write(header); err != nil {
			return err
		}
	}
	_, err = p.wire.Write(frame)
	took, kept := float64(time.Since(began)), 1-float64(len(frame))/linkMemory
	p.linkTime, p.linkBytes = kept*p.linkTime+took, kept*p.linkBytes+float64(len(frame))
	p.earn(trialShare*took + float64(len(block)-len(frame))*p.linkTime/p.linkBytes)
	return err
}

// pack returns a compressed block with its header, or else how many bytes are to cross as they are, this block's included.
func (p *packer) pack(block []byte) (frame []byte, plain int) {
	ahead := max(0, time.Until(p.paid)) - packingBurst
	switch {
	case len(block) < leastBlock:
		return nil, len(block)
	case p.thrifty:
		time.Sleep(ahead)
	case ahead > 0 || p.slack < 0:
		return nil, len(block)
	}
	if p.buffer == nil {
		p.buffer = make([]byte, blockHeader+s2.MaxEncodedLen(maxBlock))
	}
	began := time.Now()
	size := len(s2.Encode(p.buffer[blockHeader:], block))
	took := time.Since(began)
	p.paid = began.Add(max(0, p.paid.Sub(began)) + time.Duration(float64(took)/packingShare))
	p.slack = max(p.slack-codecWeight*took, -packingBurst)
	if size > len(block)*7/8 {
		if plain = (1 + p.backoff) * len(block); !p.thrifty {
			p.backoff = min(2*p.backoff+1, maxSkip)
		}
		return nil, plain
	}
	p.backoff = 0
	binary.BigEndian.PutUint32(p.buffer, packedBit|uint32(size))
	return p.buffer[:blockHeader+size], 0
}

// Pretend lets a simulated host count up to n bytes of memory as having crossed in a share of their size, and returns how many.
func (p *packer) Pretend(n int, share float64) (int, error) {
	n, err := pretend(p.wire, n, share)
	p.memory.Add(int64(n))
	return n, err
}

func pretend(w wire, n int, share float64) (int, error) {
	want := int(math.Ceil(float64(n) * share))
	got, err := w.Pretend(want)
	if got < want {
		n = int(float64(got) / share)
	}
	return n, err
}

// unpacker is the target's side of a stream.
type unpacker struct {
	wire
	// left is how much more the stream may expand to.
	left int64

	// plain is what is left to read of a block that crosses as it is, and unpacked of one that was compressed.
	plain                    int
	packed, buffer, unpacked []byte
}

// Read implements io.Reader. It reads no further than the block that it is asked for.
func (u *unpacker) Read(data []byte) (n int, err error) {
	for u.plain == 0 && len(u.unpacked) == 0 {
		if err := u.nextBlock(); err != nil {
			return 0, err
		}
	}
	if u.plain > 0 {
		n, err = u.wire.Read(data[:min(len(data), u.plain)])
		if err := u.admit(n); err != nil {
			return 0, err
		}
		u.plain -= n
		return n, err
	}
	n = copy(data, u.unpacked)
	u.unpacked = u.unpacked[n:]
	return n, nil
}

func (u *unpacker) nextBlock() error {
	var header [blockHeader]byte
	if _, err := io.ReadFull(u.wire, header[:]); err != nil {
		return err
	}
	word := binary.BigEndian.Uint32(header[:])
	size := int(word &^ packedBit)
	if word&packedBit == 0 {
		u.plain = size
		return nil
	} else if size > maxBlock {
		return fmt.Errorf("a compressed block of %d bytes is over the limit of %d", size, maxBlock)
	}
	if u.packed == nil {
		u.packed, u.buffer = make([]byte, maxBlock), make([]byte, maxBlock)
	}
	packed := u.packed[:size]
	if _, err := io.ReadFull(u.wire, packed); err != nil {
		return err
	}
	// The codec would allocate whatever a block claims.
	if size, err := s2.DecodedLen(packed); err != nil || size > maxBlock {
		return fmt.Errorf("a compressed block is damaged, or expands past %d bytes", maxBlock)
	}
	unpacked, err := s2.Decode(u.buffer, packed)
	if err == nil {
		err = u.admit(len(unpacked))
	}
	if err == nil {
		u.unpacked = unpacked
	}
	return err
}

func (u *unpacker) admit(size int) error {
	if u.left -= int64(size); u.left < 0 {
		return errors.New("the stream expands past all that a guest of this size can send")
	}
	return nil
}

// Pretend is as for a packer.
func (u *unpacker) Pretend(n int, share float64) (int, error) { return pretend(u.wire, n, share) }
