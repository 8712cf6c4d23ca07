package gossip

import (
	"encoding/binary"
	"errors"
	"time"
)

// MaxReport is the size of the largest report, in bytes.
const MaxReport = 1 << 20

const (
	frameVersion = 1
	maxName      = 255
	headerSize   = 6
	maxDelay     = 24 * time.Hour
)

type frameKind byte

const (
	// kindReport is a report on its way to the target, directly or through the receiver.
	kindReport frameKind = iota + 1
	// kindReceipt tells the target that the origin relayed its report to the controller in the payload.
	kindReceipt
)

// frame is one message. On the wire it is the version, the kind, the delay in
// 32 bits of milliseconds, two names after a byte of length each, and the payload.
type frame struct {
	kind           frameKind
	delay          time.Duration
	origin, target string
	payload        []byte
}

func (f frame) encode() []byte {
	data := make([]byte, 0, headerSize+2+len(f.origin)+len(f.target)+len(f.payload))
	data = append(data, frameVersion, byte(f.kind))
	data = binary.BigEndian.AppendUint32(data, uint32(min(f.delay, maxDelay).Milliseconds()))
	for _, name := range []string{f.origin, f.target} {
		data = append(append(data, byte(len(name))), name...)
	}
	return append(data, f.payload...)
}

var errFrame = errors.New("malformed, or from a newer release")

// parseFrame returns a frame whose payload is a part of data.
func parseFrame(data []byte) (frame, error) {
	if len(data) < headerSize || data[0] != frameVersion {
		return frame{}, errFrame
	}
	f := frame{kind: frameKind(data[1]), delay: time.Duration(binary.BigEndian.Uint32(data[2:])) * time.Millisecond}
	data = data[headerSize:]
	for _, name := range []*string{&f.origin, &f.target} {
		if len(data) == 0 || data[0] == 0 || len(data) <= int(data[0]) {
			return frame{}, errFrame
		}
		end := 1 + int(data[0])
		*name, data = string(data[1:end]), data[end:]
	}
	f.payload = data
	if f.kind != kindReport && f.kind != kindReceipt || f.delay > maxDelay || len(data) > MaxReport {
		return frame{}, errFrame
	}
	return f, nil
}
