package consensus

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/hashicorp/raft"
)

// An entry is stored with a stamp in its Extensions: how often the seal had been saved, in
// eight bytes, and then a checksum of that and the entry, in four.
const stampSize = 12

// entries is Raft's log. It shows the entries that are sealed, and checks each as it is read.
type entries struct {
	path  string
	store raft.LogStore
	seal  *seal
}

func entrySum(entry *raft.Log) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(fmt.Append(nil, entry.Index, entry.Term, uint8(entry.Type))), crc32.IEEETable, entry.Data)
}

func stamped(entry raft.Log, saves uint64) *raft.Log {
	stamp := binary.BigEndian.AppendUint64(nil, saves)
	entry.Extensions = binary.BigEndian.AppendUint32(stamp, crc32.Update(entrySum(&entry), crc32.IEEETable, stamp))
	return &entry
}

// readEntry returns a whole entry without its stamp, and the saves that the stamp counted.
func readEntry(store raft.LogStore, index uint64) (entry raft.Log, saves uint64, err error) {
	if err := store.GetLog(index, &entry); errors.Is(err, raft.ErrLogNotFound) {
		return entry, 0, fmt.Errorf("entry %d is missing", index)
	} else if err != nil {
		return entry, 0, fmt.Errorf("entry %d cannot be decoded", index)
	}
	if len(entry.Extensions) == stampSize {
		saves = binary.BigEndian.Uint64(entry.Extensions)
	}
	if entry.Index != index || string(stamped(entry, saves).Extensions) != string(entry.Extensions) {
		return entry, 0, fmt.Errorf("the checksum of entry %d does not match", index)
	}
	entry.Extensions = nil
	return entry, saves, nil
}

func (e entries) FirstIndex() (uint64, error) { return e.seal.read().First, nil }
func (e entries) LastIndex() (uint64, error)  { return e.seal.read().Last, nil }

func (e entries) GetLog(index uint64, entry *raft.Log) error {
	found, _, err := readEntry(e.store, index)
	// The seal is read second, so that an entry which was deleted meanwhile is not taken for damage.
	if record := e.seal.read(); index == 0 || index < record.First || index > record.Last {
		return raft.ErrLogNotFound
	} else if err != nil {
		// Or it was stored meanwhile.
		if found, _, err = readEntry(e.store, index); err != nil {
			return damaged(e.path, err)
		}
	}
	*entry = found
	return nil
}

func (e entries) StoreLog(entry *raft.Log) error { return e.StoreLogs([]*raft.Log{entry}) }

// StoreLogs seals the entries once they are stored, so a crash between the two leaves no promise unkept.
func (e entries) StoreLogs(batch []*raft.Log) error {
	if len(batch) == 0 {
		return nil
	}
	stored := make([]*raft.Log, len(batch))
	for i, entry := range batch {
		stored[i] = stamped(*entry, e.seal.read().Saves)
	}
	if err := e.store.StoreLogs(stored); err != nil {
		return err
	}
	return e.seal.update(func(record *sealed) {
		// A gap follows a snapshot from the leader, which stands for all that came before.
		if record.Last == 0 || batch[0].Index != record.Last+1 {
			record.First = batch[0].Index
		}
		record.endAt(batch[len(batch)-1])
	})
}

func (s *sealed) endAt(last *raft.Log) {
	s.Last, s.LastTerm, s.LastSum = last.Index, last.Term, entrySum(last)
}

// DeleteRange takes entries off either end. It unseals them first, so a crash between the two is not taken for damage.
func (e entries) DeleteRange(from, to uint64) error {
	var before raft.Log
	if record := e.seal.read(); from > record.First && from <= record.Last {
		if err := e.GetLog(from-1, &before); err != nil {
			return err
		}
	}
	err := e.seal.update(func(record *sealed) {
		switch {
		case to < record.First || from > record.Last:
		case from > record.First:
			record.endAt(&before)
		case to < record.Last:
			record.First = to + 1
		default:
			record.First, record.Last, record.LastTerm, record.LastSum = 0, 0, 0, 0
		}
	})
	if err != nil {
		return err
	}
	return e.store.DeleteRange(from, to)
}
