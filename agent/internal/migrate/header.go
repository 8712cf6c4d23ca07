package migrate

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// A stream opens with a header from the source and an answer from the target, and is
// the toolstack's from then on, in the blocks of packing.go. Each is a frame: the magic, a 16-bit length and a body.
// A header's body is the migration's 64-bit id and a Carried. An answer's is the
// reason for a refusal, or empty.
const (
	magic           = "vcsched migration 1\n"
	maxFrame        = math.MaxUint16
	greetingTimeout = 30 * time.Second
)

type header struct {
	migration uint64
	carried   *pb.Carried
}

func writeHeader(w io.Writer, h header) error {
	body, err := proto.MarshalOptions{}.MarshalAppend(binary.BigEndian.AppendUint64(nil, h.migration), h.carried)
	if err != nil {
		return err
	}
	return writeFrame(w, body)
}

func readHeader(r io.Reader) (header, error) {
	body, err := readFrame(r)
	if err != nil {
		return header{}, err
	}
	if len(body) < 8 {
		return header{}, errors.New("the header names no migration")
	}
	h := header{migration: binary.BigEndian.Uint64(body)}
	if len(body) == 8 {
		return h, nil
	}
	h.carried = new(pb.Carried)
	return h, proto.Unmarshal(body[8:], h.carried)
}

func writeAnswer(w io.Writer, refusal error) error {
	return writeFrame(w, []byte(trouble.Line(refusal)))
}

func readAnswer(r io.Reader) error {
	body, err := readFrame(r)
	if err == nil && len(body) > 0 {
		return fmt.Errorf("refused: %s", body)
	}
	return err
}

func writeFrame(w io.Writer, body []byte) error {
	if len(body) > maxFrame {
		return fmt.Errorf("a greeting of %d bytes is over the limit of %d", len(body), maxFrame)
	}
	_, err := w.Write(append(binary.BigEndian.AppendUint16([]byte(magic), uint16(len(body))), body...))
	return err
}

func readFrame(r io.Reader) ([]byte, error) {
	var start [len(magic) + 2]byte
	if _, err := io.ReadFull(r, start[:]); err != nil {
		return nil, err
	}
	if string(start[:len(magic)]) != magic {
		return nil, fmt.Errorf("the stream starts with %q, not %q; do both agents run the same release?", start[:len(magic)], magic)
	}
	body := make([]byte, binary.BigEndian.Uint16(start[len(magic):]))
	_, err := io.ReadFull(r, body)
	return body, err
}
