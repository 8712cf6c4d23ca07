package journal

import (
	"encoding/json"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Format rises when an older release would misread the records.
const Format = 1

type encodedRecords struct {
	*Records
	Directive []byte
}

func (r *Records) encode() ([]byte, error) {
	directive, err := proto.Marshal(r.Directive)
	if err != nil {
		return nil, err
	}
	return json.Marshal(encodedRecords{r, directive})
}

func newRecords() *Records {
	return &Records{
		Migrations: map[uint64]Migration{},
		Orders:     map[uint64]Order{},
		Mirrors:    map[string]Mirror{},
		superseded: make(chan struct{}),
	}
}

func decodeRecords(text []byte) (*Records, error) {
	encoded := encodedRecords{Records: newRecords()}
	if err := json.Unmarshal(text, &encoded); err != nil {
		return nil, err
	}
	if len(encoded.Directive) == 0 {
		return encoded.Records, nil
	}
	encoded.Records.Directive = new(pb.Directive)
	return encoded.Records, proto.Unmarshal(encoded.Directive, encoded.Records.Directive)
}
