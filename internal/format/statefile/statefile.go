// Package statefile keeps a small record through crashes, damage and full disks.
//
// The record is kept twice, and each copy is overwritten in place, one after the
// other, in space that was set aside beforehand. So one copy is always whole, and
// saving needs no free block, unless the file system copies on write. A hidden, empty
// file beside them says that a record was once saved, so that the loss of both is noticed.
package statefile

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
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
	// ErrNewer means that a later release wrote the file. Load then overwrites nothing.
	ErrNewer = errors.New("a newer release of vcsched wrote it")
	// ErrBusy means that another process has the file open.
	ErrBusy = errors.New("another process is using it")
	// ErrLost means that a record was saved, and that neither copy of it is whole.
	ErrLost = errors.New("neither copy of it is whole")

	errDamaged = errors.New("damaged")
)

// File is an open record. Load and Save are for one goroutine at a time.
type File struct {
	format int
	copies [2]*os.File
	// kept says that the hidden file is there.
	kept bool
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

// Read returns the last record saved, or nil if there never was one. It changes nothing.
func (f *File) Read() ([]byte, error) {
	record, _, err := f.read()
	return record, err
}

// read also reports whether both copies hold the record.
func (f *File) read() (record []byte, twice bool, err error) {
	var records [2][]byte
	var errs [2]error
	for i, file := range f.copies {
		records[i], errs[i] = f.readCopy(file)
	}
	// The first copy is written first, so it is never the older.
	for _, record := range records {
		if record != nil {
			return record, errs[0] == nil && errs[1] == nil && bytes.Equal(records[0], records[1]), nil
		}
	}
	for i, err := range errs {
		if err != nil && !errors.Is(err, errDamaged) {
			return nil, false, fmt.Errorf("%s: %w", f.copies[i].Name(), err)
		}
	}
	if _, err := os.Lstat(f.keptPath()); err == nil || errs[0] != nil || errs[1] != nil {
		return nil, false, ErrLost
	}
	return nil, false, nil
}

func (f *File) readCopy(file *os.File) ([]byte, error) {
	if info, err := file.Stat(); err == nil && info.Size() > maxSize {
		return nil, errDamaged
	}
	text, err := os.ReadFile(file.Name())
	if err != nil {
		return nil, err
	}
	return decode(text, f.format)
}

// Load is Read for a caller that can go on without its record. It mends one copy from the other.
// If both are lost, it sets them aside, Problems says so, and there is no record.
func (f *File) Load() ([]byte, error) {
	record, twice, err := f.read()
	if errors.Is(err, ErrLost) {
		return nil, f.setAside()
	}
	if record != nil && !twice {
		_ = f.Save(record) // The next Save tries again, and tells of its failure.
	} else if record != nil {
		f.noteKept()
	}
	return record, err
}

func (f *File) setAside() error {
	for i, file := range f.copies {
		text, _ := io.ReadAll(io.NewSectionReader(file, 0, maxSize))
		// Even an empty first copy is set aside, since Problems goes by that.
		if i > 0 && len(text) == 0 {
			continue
		}
		if err := os.WriteFile(file.Name()+asideSuffix, text, 0o600); err != nil {
			return fmt.Errorf("%s is damaged, and cannot be set aside: %w", file.Name(), err)
		}
	}
	// The loss is on record now, and the next start must not report it anew.
	if err := errors.Join(f.copies[0].Truncate(0), f.copies[1].Truncate(0)); err != nil {
		return err
	}
	return os.RemoveAll(f.keptPath())
}

func (f *File) keptPath() string {
	dir, name := filepath.Split(f.copies[0].Name())
	return filepath.Join(dir, "."+name+".kept")
}

func (f *File) noteKept() { f.kept = f.kept || os.WriteFile(f.keptPath(), nil, 0o600) == nil }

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
	f.noteKept()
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
				"%s was damaged or deleted, and was started afresh; delete %[1]s%s to clear this", file.Name(), asideSuffix))
		}
	}
	return problems
}
