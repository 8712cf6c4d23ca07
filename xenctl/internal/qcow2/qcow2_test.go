package qcow2

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
)

// image is a header of version 3 with a raw backing file, after some bytes are set.
func image(changes map[int]byte) []byte {
	header := make([]byte, 512)
	copy(header, "QFI\xfb\x00\x00\x00\x03")
	binary.BigEndian.PutUint64(header[8:], 256)
	binary.BigEndian.PutUint32(header[16:], uint32(copy(header[256:], "base.img")))
	header[103] = 112
	copy(header[112:], "\x68\x03\xf8\x57\x00\x00\x00\x01x\x00\x00\x00\x00\x00\x00\x00"+"\xe2\x79\x2a\xca\x00\x00\x00\x03raw")
	for at, value := range changes {
		header[at] = value
	}
	return header
}

func TestRead(t *testing.T) {
	if got, err := Read(bytes.NewReader(image(nil))); err != nil || got != (Header{Backing: "base.img", BackingFormat: "raw"}) {
		t.Errorf("got %+v, %v", got, err)
	}
	for want, changes := range map[string]map[int]byte{
		"lazy refcounts": {87: 1}, "persistent bitmaps": {95: 1}, "external data file": {79: 4}, "encryption": {35: 2},
		"not a qcow2": {0: 'q'}, "version 1": {7: 1}, "longer than": {18: 4}, "name of its backing file: EOF": {13: 1},
	} {
		header, err := Read(bytes.NewReader(image(changes)))
		got := header.WrittenAtClose + header.Unknown
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(image(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if header, err := Read(bytes.NewReader(data)); err == nil && !bytes.Contains(data, []byte(header.Backing)) {
			t.Errorf("the backing file %q is not in the image", header.Backing)
		}
	})
}
