// Package xlstream knows the framing of what xl migrate and xl migrate-receive say to each other.
package xlstream

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// The handshake, in order. The guest's image goes between Banner and Ready.
const (
	Banner = "xl migration receiver ready, send binary domain data.\n"
	Ready  = "domain received, ready to unpause\x00"
	// Go is the sender's permission to run the guest.
	Go = "domain is yours, you are cleared to unpause\x00"
	// Started is the receiver's report of success.
	Started = "my copy unpause results are as follows\x00\x00"
)

// BufferSize is the size of the reads and writes that keep a migration fast.
const BufferSize = 256 << 10

const (
	xlMagic    = "Xen saved domain, xl format\n \x00 \r\x04\x03\x02\x01"
	libxlMagic = "LibxlFmt\x00\x00\x00\x02\x00\x00\x00\x00"
	libxcMagic = "\xff\xff\xff\xff\xff\xff\xff\xffXENF"

	libxcHeaderSize = 24 + 16 // the image's header, then the domain's
	versionTwoFlag  = 2
	endRecord       = 0
	libxcRecord     = 1 // in libxl's layer: libxc's layer follows
)

var le = binary.LittleEndian

// Expect reads one message of the handshake.
func Expect(r io.Reader, message string) error {
	got := make([]byte, len(message))
	if _, err := io.ReadFull(r, got); err != nil {
		return err
	}
	if string(got) != message {
		return fmt.Errorf("read %q instead of %q", got, message)
	}
	return nil
}

// SkipHeaders reads an image as far as libxc's first record.
func SkipHeaders(from io.Reader) error {
	c := newCopier(io.Discard, from)
	_, c.err = CopyConfig(io.Discard, from)
	c.header(len(libxlMagic), libxlMagic)
	c.record(nil)
	c.header(libxcHeaderSize, libxcMagic)
	return c.err
}

// CopyConfig copies the start of an image, and returns the JSON of the guest's configuration.
func CopyConfig(to io.Writer, from io.Reader) ([]byte, error) {
	c := newCopier(to, from)
	header := c.header(48, xlMagic)
	size := le.Uint32(header[44:])
	switch {
	case c.err != nil:
		return nil, c.err
	case le.Uint32(header[36:])&versionTwoFlag == 0:
		return nil, errors.New("the migration stream is in the format of Xen 4.5 or older")
	case size < 4 || size > BufferSize:
		return nil, fmt.Errorf("the guest's configuration has %d bytes, and the limit is %d", size, BufferSize)
	}
	config := c.header(int(size), "")[4:] // its length comes first
	return bytes.TrimRight(config, "\x00"), c.flush()
}

// CopyImage copies the rest of an image after CopyConfig, and reads no further. It goes by the lengths
// of records alone, so nothing in a guest's memory can pass for the end.
//
// It calls beforeEnd when only the last record is left, and passes that on only if the call returns nil.
// By then the sender has suspended the guest, and the receiver has yet to open its disks.
func CopyImage(to io.Writer, from io.Reader, beforeEnd func() error) error {
	c := newCopier(to, from)
	c.header(len(libxlMagic), libxlMagic)
	for kind := c.record(beforeEnd); kind != endRecord; kind = c.record(beforeEnd) {
		if kind == libxcRecord {
			c.header(libxcHeaderSize, libxcMagic)
			for kind = c.record(nil); kind != endRecord; {
				kind = c.record(nil)
			}
		}
	}
	return c.flush()
}

// copier does nothing after its first error, and then reads every record as the last.
// It gathers small records into large writes: an image has a thousand that list only absent pages.
type copier struct {
	to   *bufio.Writer
	from io.Reader
	err  error
}

func newCopier(to io.Writer, from io.Reader) *copier {
	// A destination's own ReadFrom would bypass the buffer.
	return &copier{to: bufio.NewWriterSize(struct{ io.Writer }{to}, BufferSize), from: from}
}

// record copies one record. If that ends its layer, it first calls beforeEnd, which may be nil.
func (c *copier) record(beforeEnd func() error) (kind uint32) {
	header := c.read(8, "")
	kind = le.Uint32(header)
	// The receiver works on the rest of the image during that call.
	if kind == endRecord && beforeEnd != nil && c.flush() == nil {
		c.err = beforeEnd()
	}
	c.write(header)
	if c.err == nil {
		_, err := io.CopyN(c.to, c.from, (int64(le.Uint32(header[4:]))+7)&^7)
		c.fail(err)
	}
	if c.err != nil {
		return endRecord
	}
	return kind
}

// header copies size bytes if they start with magic.
func (c *copier) header(size int, magic string) []byte {
	data := c.read(size, magic)
	c.write(data)
	return data
}

func (c *copier) read(size int, magic string) []byte {
	data := make([]byte, size)
	if c.err != nil {
		return data
	}
	_, err := io.ReadFull(c.from, data)
	c.fail(err)
	if c.err == nil && string(data[:len(magic)]) != magic {
		c.err = fmt.Errorf("the migration stream has %q where %q belongs", data[:len(magic)], magic)
	}
	return data
}

func (c *copier) write(data []byte) {
	if c.err == nil {
		_, c.err = c.to.Write(data)
	}
}

// fail takes an end of the stream for an error, since only the last record ends an image.
func (c *copier) fail(err error) {
	if c.err = err; errors.Is(err, io.EOF) {
		c.err = io.ErrUnexpectedEOF
	}
}

// flush passes on all that was read, even after an error, and returns the first error.
func (c *copier) flush() error {
	c.err = cmp.Or(c.err, c.to.Flush())
	return c.err
}
