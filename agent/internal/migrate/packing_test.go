package migrate

import (
	"bytes"
	"crypto/rand"
	"io"
	mathrand "math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

type tape struct{ bytes.Buffer }

func (*tape) Close() error { return nil }

func (*tape) Pretend(n int) (int, error) { return n, nil }

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	return data
}

func packed(t *testing.T, memory []byte) *tape {
	crossed, count := new(tape), new(atomic.Int64)
	if _, err := (&packer{wire: crossed, memory: count}).Write(memory); err != nil || count.Load() != int64(len(memory)) {
		t.Fatalf("%d of %d bytes are counted: %v", count.Load(), len(memory), err)
	}
	return crossed
}

func TestMemoryArrivesWholeInFewerBytes(t *testing.T) {
	const size = 8 << 20
	for name, c := range map[string]struct {
		memory []byte
		most   float64
	}{
		"zeros": {make([]byte, size), 0.01}, "noise": {noise(size), 1.001}, "a few bytes": {[]byte("go"), 3},
		"noise, then zeros": {append(noise(size), make([]byte, 3*size)...), 0.55},
	} {
		synctest.Test(t, func(t *testing.T) { // no time passes, so the CPU's share is never spent
			crossed := packed(t, c.memory)
			share := float64(crossed.Len()) / float64(len(c.memory))
			got, err := io.ReadAll(iotest.HalfReader(&unpacker{wire: crossed, left: int64(len(c.memory))}))
			if err != nil || !bytes.Equal(got, c.memory) || share > c.most {
				t.Errorf("%s: %d of %d bytes arrive, in %.3f of their size: %v", name, len(got), len(c.memory), share, err)
			}
		})
	}
}

func TestWritesOfAnySizeArriveWithoutDelay(t *testing.T) {
	random, crossed := mathrand.New(mathrand.NewPCG(1, 1)), new(tape)
	to, from := &packer{wire: crossed, memory: new(atomic.Int64)}, &unpacker{wire: crossed, left: 1 << 40}
	for i := range 300 {
		written := make([]byte, 1+random.IntN(1<<random.IntN(20)))
		if i/20%2 == 0 {
			written = noise(len(written))
		}
		_, writeErr := to.Write(written)
		got := make([]byte, len(written))
		if _, err := io.ReadFull(from, got); err != nil || writeErr != nil || !bytes.Equal(got, written) || crossed.Len() > 0 {
			t.Fatalf("write %d, of %d bytes, leaves %d on the wire: %v, %v", i, len(written), crossed.Len(), writeErr, err)
		}
	}
}

func TestAStreamThatExpandsTooFarIsRefused(t *testing.T) {
	for _, memory := range [][]byte{make([]byte, 4<<20), noise(4 << 20)} {
		n, err := io.Copy(io.Discard, &unpacker{wire: packed(t, memory), left: 1 << 20})
		if n > 1<<20 || err == nil || !strings.Contains(err.Error(), "expands past") {
			t.Errorf("%d bytes were let through: %v", n, err)
		}
	}
	bomb := &tape{*bytes.NewBufferString("\x80\x00\x00\x05\xff\xff\xff\xff\x0f")}
	if _, err := io.ReadAll(&unpacker{wire: bomb, left: 1 << 40}); err == nil || !strings.Contains(err.Error(), "expands past") {
		t.Errorf("a block that claims 4GiB: %v", err)
	}
}

func FuzzUnpacker(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02go\x80\x00\x00\x04\x02\x04go"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		const most = 1 << 20
		if n, _ := io.Copy(io.Discard, &unpacker{wire: &tape{*bytes.NewBuffer(stream)}, left: most}); n > most {
			t.Errorf("it expanded to %d bytes", n)
		}
	})
}
