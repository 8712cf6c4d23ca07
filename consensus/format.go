package consensus

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// format is the version of log entries, snapshots and backups.
// Format 2 added the seal and the checksums of entries.
const format = 2

// A snapshot or a backup is the magic, the format in four big-endian bytes,
// a State, and the SHA-256 of all that.
const (
	stateMagic   = "vcsched state\n"
	headerSize   = len(stateMagic) + 4
	maxStateSize = 256 << 20
)

var errNewerFormat = errors.New("it was written by a newer vcsched; upgrade this controller")

func checkFormat(found uint64) error {
	if found > format {
		return fmt.Errorf("format %d is past %d: %w", found, format, errNewerFormat)
	}
	return nil
}

func writeState(w io.Writer, state *pb.State) error {
	data, err := proto.MarshalOptions{Deterministic: true}.MarshalAppend(binary.BigEndian.AppendUint32([]byte(stateMagic), format), state)
	if err != nil {
		return err
	}
	sum := sha256.Sum256(data)
	_, err = w.Write(append(data, sum[:]...))
	return err
}

// Backup writes the whole state.
func (l *Log) Backup(w io.Writer) error { return writeState(w, l.State()) }

// ReadBackupFile is ReadBackup for a file, which its errors name.
func ReadBackupFile(path string) (*pb.State, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	state, err := ReadBackup(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return state, nil
}

// ReadBackup reads a backup or a snapshot of at most 256 MiB.
func ReadBackup(r io.Reader) (*pb.State, error) {
	header := make([]byte, headerSize)
	if _, err := io.ReadFull(r, header); err != nil || !bytes.HasPrefix(header, []byte(stateMagic)) {
		return nil, errors.New("this is not a vcsched backup")
	}
	if err := checkFormat(uint64(binary.BigEndian.Uint32(header[len(stateMagic):]))); err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.MultiReader(bytes.NewReader(header), io.LimitReader(r, maxStateSize+1)))
	if err != nil {
		return nil, err
	}
	if len(data) > headerSize+maxStateSize {
		return nil, fmt.Errorf("the backup is larger than %d MiB", maxStateSize>>20)
	}
	end := len(data) - sha256.Size
	if end < headerSize || sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]) {
		return nil, errors.New("the backup is damaged or cut short: its checksum does not match")
	}
	state := &pb.State{}
	if err := proto.Unmarshal(data[headerSize:end], state); err != nil {
		return nil, fmt.Errorf("the backup is damaged: %w", err)
	}
	return state, upgrade(state)
}
