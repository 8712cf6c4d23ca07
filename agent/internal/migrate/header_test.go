package migrate

import (
	"bytes"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func FuzzHeader(f *testing.F) {
	var seed bytes.Buffer
	_ = writeHeader(&seed, header{7, &pb.Carried{Need: 0.5, OperatorCap: 80}})
	f.Add(seed.Bytes())
	f.Add([]byte(magic + "\x00\x01x"))
	f.Fuzz(func(t *testing.T, text []byte) {
		first, err := readHeader(bytes.NewReader(text))
		if err != nil || proto.Size(first.carried) == 0 {
			return
		}
		var again bytes.Buffer
		_ = writeHeader(&again, first)
		if second, err := readHeader(&again); err != nil || second.migration != first.migration || !proto.Equal(second.carried, first.carried) {
			t.Errorf("%v came back as %v, %v", first, second, err)
		}
	})
}
