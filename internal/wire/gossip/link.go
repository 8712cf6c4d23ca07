package gossip

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// A link is a lasting connection to a controller. memberlist's own sending serves relays, but not this
// path: SendReliable opens a connection for each report, which costs several times the CPU (BenchmarkSend),
// and neither it nor SendBestEffort tells whether a report arrived, which is what starts a relay.
//
// On the wire it is linkMark, and then sealed frames, each after 32 bits of length.
// The controller answers each with one byte.
const (
	// linkMark is no type of memberlist's messages, so both can share a port.
	linkMark = 200
	linkIdle = time.Minute
	// slowestLink is the bytes a second that a frame is given, beyond dialTimeout, to be answered.
	slowestLink = 128 << 10
	maxSealed   = sealOverhead + headerSize + 2*(1+maxName) + MaxReport
)

// links holds the open link to each controller, except while the outbox's lane for it is sending.
type links struct {
	mu   sync.Mutex
	open map[string]link
}

type link struct {
	net.Conn
	address string
	expiry  *time.Timer
}

// take returns nil if there is no link to that address.
func (s *links) take(name, address string) net.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	l, known := s.open[name]
	delete(s.open, name)
	if !known || l.address != address || !l.expiry.Stop() {
		return nil
	}
	return l.Conn
}

// keep closes the link unless it is taken again in time.
func (s *links) keep(name, address string, conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[string]link{}
	}
	s.open[name] = link{conn, address, time.AfterFunc(linkIdle/2, func() { conn.Close() })}
}

// sendOverLink returns nil once the controller has the frame.
func (n *Node) sendOverLink(to Member, frame []byte) error {
	address := to.Address.String()
	if err := n.transport.checkPath(address); err != nil {
		return err
	}
	head := binary.BigEndian.AppendUint32([]byte{linkMark}, uint32(sealOverhead+len(frame)))
	opening, err := seal(head, n.keyring.GetPrimaryKey(), n.config.Cluster, frame)
	if err != nil {
		return err
	}
	conn := n.links.take(to.Name, address)
	if conn != nil {
		err = exchange(conn, opening[1:])
	}
	// A controller that has restarted has closed the old link. One that is silent would be so on a new one too.
	if timeout, ok := errors.AsType[net.Error](err); conn == nil || err != nil && (!ok || !timeout.Timeout()) {
		if conn, err = n.transport.DialTimeout(address, dialTimeout); err == nil {
			err = exchange(conn, opening)
		}
	}
	if err == nil {
		n.links.keep(to.Name, address, conn)
	}
	return err
}

// exchange closes the link if it fails.
func exchange(conn net.Conn, data []byte) error {
	err := conn.SetDeadline(time.Now().Add(dialTimeout + time.Duration(len(data))*time.Second/slowestLink))
	if err == nil {
		_, err = conn.Write(data)
	}
	if err == nil {
		_, err = io.ReadFull(conn, make([]byte, 1))
	}
	if err != nil {
		conn.Close()
	}
	return err
}

// serveLink takes frames until the link ends, idles, or carries anything but a frame of this cluster.
func (n *Node) serveLink(conn net.Conn) {
	defer conn.Close()
	in := bufio.NewReaderSize(conn, 8<<10)
	for wait := streamTimeout; conn.SetDeadline(time.Now().Add(wait)) == nil; wait = linkIdle {
		frame, err := readSealed(in, n.config.Cluster, n.keys)
		if errors.Is(err, errNotOurs) {
			n.counters.rejected.Add(1)
		}
		if err != nil {
			return
		}
		_, err = conn.Write([]byte{0})
		n.receive(frame)
		if err != nil {
			return
		}
	}
}

// readSealed takes memory only as bytes arrive, whatever length they claim.
func readSealed(in io.Reader, cluster string, keys func() [][]byte) ([]byte, error) {
	var length uint32
	if err := binary.Read(in, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	if length > maxSealed {
		return nil, errNotOurs
	}
	sealed := bytes.NewBuffer(make([]byte, 0, min(length, 16<<10)+bytes.MinRead))
	if _, err := io.CopyN(sealed, in, int64(length)); err != nil {
		return nil, err
	}
	return unseal(keys(), cluster, sealed.Bytes())
}
