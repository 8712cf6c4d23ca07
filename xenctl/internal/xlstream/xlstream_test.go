package xlstream

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func record(kind uint32, body string) string {
	header := le.AppendUint32(le.AppendUint32(nil, kind), uint32(len(body)))
	return string(header) + body + strings.Repeat("\x00", -len(body)&7)
}

func image(memory string) string {
	return xlMagic + "\x03\x00\x00\x00" + "\x00\x00\x00\x00" + "\x06\x00\x00\x00" + "\x02\x00\x00\x00{}" + libxlMagic +
		record(libxcRecord, "") + libxcMagic + strings.Repeat("\x00", libxcHeaderSize-len(libxcMagic)) +
		record(1, memory) + record(9, "context") + record(endRecord, "") +
		record(3, "device model") + record(endRecord, "")
}

func copyAll(to io.Writer, from io.Reader) error {
	if _, err := CopyConfig(to, from); err != nil {
		return err
	}
	return CopyImage(to, from, nil)
}

func FuzzNoMemoryPassesForTheEnd(f *testing.F) {
	f.Add(record(endRecord, "") + record(endRecord, "") + Go)
	f.Add(strings.Repeat("x", BufferSize+1))
	f.Fuzz(func(t *testing.T, memory string) {
		var copied strings.Builder
		stream := strings.NewReader(image(memory) + Go)
		if err := copyAll(&copied, iotest.HalfReader(stream)); err != nil || copied.String() != image(memory) {
			t.Fatalf("copied %d bytes of %d: %v", copied.Len(), len(image(memory)), err)
		}
		if err := Expect(stream, Go); err != nil {
			t.Error(err)
		}
	})
}

func FuzzCopyImage(f *testing.F) {
	f.Add([]byte(image("memory")))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var copied bytes.Buffer
		_ = copyAll(&copied, bytes.NewReader(stream))
		if !bytes.HasPrefix(stream, copied.Bytes()) {
			t.Error("the copy differs from the stream")
		}
	})
}

func TestBadImagesAreRefused(t *testing.T) {
	whole := image("memory")
	for size := range len(whole) {
		if err := copyAll(io.Discard, strings.NewReader(whole[:size])); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("cut after %d bytes: %v", size, err)
		}
	}
	for old, changed := range map[string]string{"Xen saved": "Xen Saved", "Fmt\x00\x00\x00\x02": "Fmt\x00\x00\x00\x03", "XENF": "XENG", "\x01\x03": "\x01\x01"} {
		if copyAll(io.Discard, strings.NewReader(strings.Replace(whole, old, changed, 1))) == nil {
			t.Errorf("an image with %q was accepted", changed)
		}
	}
}

type writes struct {
	strings.Builder
	count int
}

func (w *writes) Write(data []byte) (int, error) {
	w.count++
	return w.Builder.Write(data)
}

func TestSmallRecordsAreGatheredButOnlyTheLastWaitsForTheCall(t *testing.T) {
	whole := strings.Replace(image("memory"), record(1, "memory"), strings.Repeat(record(1, strings.Repeat("x", 8200)), 1024), 1)
	from, copied := strings.NewReader(whole), new(writes)
	if _, err := CopyConfig(copied, from); err != nil {
		t.Fatal(err)
	}
	err := CopyImage(copied, from, func() error {
		if left := len(whole) - copied.Len(); left != len(record(endRecord, "")) {
			t.Errorf("%d bytes are left at the call", left)
		}
		return nil
	})
	if err != nil || copied.String() != whole || copied.count > len(whole)/BufferSize+3 {
		t.Errorf("copied %d bytes of %d in %d writes: %v", copied.Len(), len(whole), copied.count, err)
	}
}

func BenchmarkCopyImage(b *testing.B) {
	stream := image(strings.Repeat("x", 64<<20))
	b.SetBytes(int64(len(stream)))
	for b.Loop() {
		if err := copyAll(io.Discard, strings.NewReader(stream)); err != nil {
			b.Fatal(err)
		}
	}
}
