// Package statefile keeps a small record through crashes, damage and full disks.
//
// The record is kept twice, and each copy is overwritten in place, one after the
// other, in space that was set aside beforehand. So one copy is always whole, and
// saving needs no free block, unless the file system copies on write.
package statefile

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	headerFormat = "vcsched state %d length %d crc32 %x\n"
	reserve      = 256 << 10
	maxSize      = 256 << 20
	asideSuffix  = ".damaged"
)

var (
	// ErrNewer means that a later release wrote the file. It is never overwritten.
	ErrNewer = errors.New("a newer release of vcsched wrote it")
	// ErrBusy means that another process has the file open.
	ErrBusy = errors.New("another process is using it")

	errDamaged = errors.New("damaged")
)

// File is an open record. Load and Save are for one goroutine at a time.
type File struct {
	format int
	copies [2]*os.File
}

// Open locks the record at path, and creates it if need be. Records of formats up to
// the one given are read.
func Open(path string, format int) (*File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	f := &File{format: format}
	for i, name := range []string{path, path + ".copy"} {
		file, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o600)
		if err == nil {
			f.copies[i] = file
			err = unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		}
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = fmt.Errorf("%s: %w", name, ErrBusy)
		}
		if err != nil {
			f.Close()
			return nil, err
		}
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // not every file system can
		dir.Close()
	}
	return f, nil
}

// Close releases the lock.
func (f *File) Close() error { return errors.Join(f.copies[0].Close(), f.copies[1].Close()) }

// Load returns the last record saved, or nil if there is none. If no copy is
// whole, they are set aside, Problems says so, and there is none.
func (f *File) Load() ([]byte, error) {
	damaged := map[string][]byte{}
	for _, file := range f.copies {
		if info, err := file.Stat(); err == nil && info.Size() > maxSize {
			damaged[file.Name()] = nil
			continue
		}
		text, err := os.ReadFile(file.Name())
		if err != nil {
			return nil, err
		}
		record, err := decode(text, f.format)
		switch {
		case errors.Is(err, errDamaged):
			damaged[file.Name()] = text
		case err != nil:
			return nil, fmt.Errorf("%s: %w", file.Name(), err)
		case record != nil:
			return record, nil
		}
	}
	for name, text := range damaged {
		if err := os.WriteFile(name+asideSuffix, text, 0o600); err != nil {
			return nil, fmt.Errorf("%s is damaged, and cannot be set aside: %w", name, err)
		}
	}
	return nil, nil
}

// decode returns nil for a copy that was never written.
func decode(text []byte, newest int) ([]byte, error) {
	if len(bytes.TrimLeft(text, "\x00")) == 0 {
		return nil, nil
	}
	var format, length int
	var sum uint32
	header, body, _ := bytes.Cut(text, []byte("\n"))
	_, err := fmt.Sscanf(string(header)+"\n", headerFormat, &format, &length, &sum)
	if format > newest {
		return nil, fmt.Errorf("%w (format %d; this one reads up to %d)", ErrNewer, format, newest)
	}
	if err != nil || length < 0 || length > len(body) || crc32.ChecksumIEEE(body[:length]) != sum {
		return nil, errDamaged
	}
	return body[:length], nil
}

// Save returns once the record is on disk. After an error, Load may return either
// this record or the one before.
func (f *File) Save(record []byte) error {
	text := fmt.Appendf(nil, headerFormat+"%s", f.format, len(record), crc32.ChecksumIEEE(record), record)
	for _, file := range f.copies {
		if err := makeRoom(file, int64(len(text))); err != nil {
			return err
		}
	}
	for _, file := range f.copies {
		if _, err := file.WriteAt(text, 0); err != nil {
			return err
		}
		if err := file.Sync(); err != nil {
			return err
		}
	}
	return nil
}

// makeRoom grows a file well before it has to, and fails only if size does not fit.
func makeRoom(file *os.File, size int64) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Sys().(*syscall.Stat_t).Nlink == 0 {
		return fmt.Errorf("%s was deleted or replaced; restart this process", file.Name())
	}
	if info.Size() >= size+reserve/2 {
		return nil
	}
	if _, err := file.WriteAt(make([]byte, size+reserve-info.Size()), info.Size()); err != nil {
		if info, _ := file.Stat(); info == nil || info.Size() < size {
			return err
		}
	}
	return nil
}

// Problems says what the operator should mend. It is safe for concurrent use.
func (f *File) Problems() []string {
	var problems []string
	dir := filepath.Dir(f.copies[0].Name())
	var disk unix.Statfs_t
	if unix.Statfs(dir, &disk) == nil && disk.Blocks > 0 && disk.Bfree*uint64(disk.Bsize) < reserve {
		problems = append(problems, fmt.Sprintf("the disk that holds %s is full; free some space", dir))
	}
	return append(problems, f.Damage()...)
}

// Damage is those of the Problems that tell of a record that was lost.
func (f *File) Damage() (problems []string) {
	for _, file := range f.copies {
		if _, err := os.Lstat(file.Name() + asideSuffix); err == nil {
			problems = append(problems, fmt.Sprintf(
				"%s was damaged, and was started afresh; delete %[1]s%s to clear this", file.Name(), asideSuffix))
		}
	}
	return problems
}
