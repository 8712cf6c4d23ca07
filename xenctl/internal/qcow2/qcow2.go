// Package qcow2 reads what the header of a qcow2 image says of its other files and its features.
package qcow2

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
)

// ErrOtherFormat means that the file is no qcow2 image.
var ErrOtherFormat = errors.New("it is not a qcow2 image")

// Header is the part of an image's header that bears on a move.
type Header struct {
	// Backing is the name of its backing file, and BackingFormat that file's format. Either can be empty.
	Backing, BackingFormat string
	// WrittenAtClose names a feature for which QEMU writes to the image when it closes it, even after a flush.
	WrittenAtClose string
	// Unknown names a feature that is not known to be safe.
	Unknown string
}

// The layout is in docs/interop/qcow2 of QEMU's source.
type fixedHeader struct {
	Magic                               [4]byte
	Version                             uint32
	BackingOffset                       uint64
	BackingSize, ClusterBits            uint32
	_                                   uint64
	Encryption                          uint32
	_                                   [36]byte
	Incompatible, Compatible, Autoclear uint64 // these and the rest came with version 3
	_, Length                           uint32
}

const (
	versionTwoLength = 72
	maxName          = 1023
	maxExtensions    = 64
	backingFormat    = 0xe2792aca

	dirtyBit, compressionBit, subclustersBit = 1, 8, 16 // of Incompatible
	lazyRefcountsBit                         = 1        // of Compatible
	bitmapsBit                               = 1        // of Autoclear
)

// ReadFile is Read for the file at a path.
func ReadFile(path string) (Header, error) {
	file, err := os.Open(path)
	if err != nil {
		return Header{}, err
	}
	defer file.Close()
	return Read(file)
}

// Read reads an image's header.
func Read(image io.ReaderAt) (h Header, _ error) {
	var fixed fixedHeader
	err := binary.Read(io.NewSectionReader(image, 0, 512), binary.BigEndian, &fixed)
	switch {
	case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		return h, err
	case string(fixed.Magic[:]) != "QFI\xfb":
		return h, ErrOtherFormat
	case fixed.Version == 2:
		fixed.Incompatible, fixed.Compatible, fixed.Autoclear, fixed.Length = 0, 0, 0, versionTwoLength
	case fixed.Version != 3:
		return h, fmt.Errorf("it is of version %d of qcow", fixed.Version)
	}
	switch {
	case fixed.Encryption != 0:
		h.Unknown = "encryption"
	case fixed.Incompatible&^(dirtyBit|compressionBit|subclustersBit) != 0, fixed.Compatible&^lazyRefcountsBit != 0, fixed.Autoclear&^bitmapsBit != 0:
		h.Unknown = fmt.Sprintf("an external data file or other features (%#x, %#x, %#x)", fixed.Incompatible, fixed.Compatible, fixed.Autoclear)
	case fixed.Compatible&lazyRefcountsBit != 0, fixed.Incompatible&dirtyBit != 0:
		h.WrittenAtClose = "lazy refcounts"
	case fixed.Autoclear&bitmapsBit != 0:
		h.WrittenAtClose = "persistent bitmaps"
	}
	if fixed.BackingOffset == 0 {
		return h, nil
	}
	if h.Backing, err = readName(image, int64(fixed.BackingOffset), fixed.BackingSize); err != nil {
		return h, fmt.Errorf("reading the name of its backing file: %w", err)
	}
	if h.BackingFormat, err = findBackingFormat(image, int64(fixed.Length), int64(fixed.BackingOffset)); err != nil {
		return h, fmt.Errorf("reading the format of its backing file: %w", err)
	}
	return h, nil
}

// findBackingFormat walks the header's extensions, which lie between two offsets.
func findBackingFormat(image io.ReaderAt, at, end int64) (string, error) {
	for range maxExtensions {
		if at >= end {
			return "", nil
		}
		var extension struct{ Kind, Size uint32 }
		if err := binary.Read(io.NewSectionReader(image, at, 8), binary.BigEndian, &extension); err != nil || extension.Kind == 0 {
			return "", err
		}
		if extension.Kind == backingFormat {
			return readName(image, at+8, extension.Size)
		}
		at += 8 + (int64(extension.Size)+7)&^7
	}
	return "", fmt.Errorf("the header has over %d extensions", maxExtensions)
}

func readName(image io.ReaderAt, at int64, size uint32) (string, error) {
	if size > maxName {
		return "", fmt.Errorf("it is longer than %d bytes", maxName)
	}
	name := make([]byte, size)
	_, err := image.ReadAt(name, at)
	return string(name), err
}
