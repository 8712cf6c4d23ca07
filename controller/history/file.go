package history

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"
)

const format = 1

var (
	metaBucket, subjectsBucket, movesBucket = []byte("meta"), []byte("subjects"), []byte("moves")

	formatKey = []byte("format")
)

// errDamaged marks the error of a file that is of no more use.
var errDamaged = errors.New("the file is damaged")

// open opens the file, and makes it if there is none. With no path it makes one that vanishes when it is closed.
func open(path string) (db *bbolt.DB, err error) {
	options := &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType, NoSync: path == "", NoGrowSync: path == ""}
	if path == "" {
		file, err := os.CreateTemp("", "vcsched-history")
		if err != nil {
			return nil, err
		}
		defer os.Remove(file.Name())
		path = file.Name()
		if err := file.Close(); err != nil {
			return nil, err
		}
	}
	err = guarded(func() (err error) {
		if db, err = bbolt.Open(path, 0o600, options); err != nil {
			return err
		}
		return db.Update(prepare)
	})
	if errors.Is(err, bbolterrors.ErrInvalid) || errors.Is(err, bbolterrors.ErrChecksum) {
		err = fmt.Errorf("%w: %w", errDamaged, err)
	}
	if err != nil && db != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, err
}

func prepare(tx *bbolt.Tx) error {
	if meta := tx.Bucket(metaBucket); meta != nil {
		if found := binary.BigEndian.Uint32(meta.Get(formatKey)); found != format {
			return fmt.Errorf("it is in format %d, and this release reads format %d; upgrade vcsched, or remove the file", found, format)
		}
		return nil
	}
	names := [][]byte{metaBucket, subjectsBucket, movesBucket}
	for t := range tiers {
		names = append(names, indexBucket(t), rowsBucket(t))
	}
	for _, name := range names {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	return tx.Bucket(metaBucket).Put(formatKey, binary.BigEndian.AppendUint32(nil, format))
}

// guarded turns into an error the panic with which bbolt meets a damaged page. History is never worth a controller.
func guarded(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	return work()
}

// key sorts by a time and then by numbers.
func key(time int64, numbers ...uint64) []byte {
	k := binary.BigEndian.AppendUint64(make([]byte, 0, 16), uint64(max(time, 0)))
	for _, n := range numbers {
		k = binary.BigEndian.AppendUint64(k, n)
	}
	return k
}

func timeOf(key []byte) int64 { return int64(binary.BigEndian.Uint64(key)) }
