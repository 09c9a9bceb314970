package dataplane

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

// A duty says which of a packet's copies a relay sends.
type duty int

const (
	allCopies duty = iota
	// oversizeCopies are those that the eBPF program left out. It has
	// counted the packet as received.
	oversizeCopies
)

// burst is the most packets that are handled before looking whether the socket
// is being closed.
const burst = 64

// An output is what a relay knows of a port.
type output struct {
	index, mtu int
	mac        *[6]byte
}

// A relay is a goroutine that runs fib.Table over a packet socket.
type relay struct {
	socket *socket
	duty   duty
	done   chan struct{}

	// The goroutine's scratch space.
	indexes       []int
	outputs       []output
	single, piece []byte

	// mu is held from a packet's lookup until its last copy is sent, so a
	// change is in effect once it is made.
	mu       sync.Mutex
	table    fib.Table
	ports    map[int]output
	leaseEnd time.Time
	tally    tally
	// failure is what ended the goroutine.
	failure error
}

func startRelay(filter func(socket int) error, d duty) (*relay, error) {
	s, err := openSocket(filter)
	if err != nil {
		return nil, err
	}
	r := &relay{
		socket: s,
		duty:   d,
		done:   make(chan struct{}),
		single: make([]byte, maxPacket),
		piece:  make([]byte, maxPacket),
		ports:  make(map[int]output),
	}
	go r.run()
	return r, nil
}

func (r *relay) setPort(p Port) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ports[p.Index] = output{index: p.Index, mtu: p.MTU, mac: p.ethernet()}
}

func (r *relay) removePort(index int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.ports, index)
}

func (r *relay) apply(changes fib.Changes) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.table.Apply(changes)
}

// renew is called regularly, so it is also how the owner learns of a failure.
func (r *relay) renew(d time.Duration) error {
	end := time.Now().Add(d)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.leaseEnd = end
	return r.failure
}

func (r *relay) counts() (tally, error) {
	lost, err := r.socket.overflows()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tally.add(overflow, lost)
	return r.tally, err
}

func (r *relay) close() error {
	if err := r.socket.file.Close(); err != nil {
		return err
	}
	<-r.done
	return unix.Close(r.socket.sender)
}

func (r *relay) run() {
	defer close(r.done)
	var err error
	// drain returns false to wait for more packets.
	drain := func(uintptr) bool {
		for range burst {
			switch a, errno := r.socket.receive(); errno {
			case 0:
				r.forward(a)
			case unix.EAGAIN:
				return false
			case unix.EINVAL: // the kernel discarded a bundle that it cannot describe
				r.mu.Lock()
				r.tally.add(unsupportedOffload, 1)
				r.mu.Unlock()
			case unix.EINTR:
			default:
				err = errno
				return true
			}
		}
		return true
	}
	for err == nil {
		if closed := r.socket.conn.Read(drain); closed != nil {
			err = closed
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failure = fmt.Errorf("reading the packet socket: %w", err)
}

func (r *relay) forward(a arrival) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, ok := r.ports[a.index]; !ok || len(a.packet) < ipv4.HeaderLen {
		return
	}
	v := r.table.Forward(a.index, a.packet, r.indexes)
	drop := v.Drop
	if r.indexes = v.Out; drop == 0 && len(r.indexes) == 0 {
		return
	}
	count, largest := datagram.Measure(a.packet, a.payloadSize)
	if r.duty == allCopies {
		r.tally.add(received, count)
	}
	r.outputs = r.outputs[:0]
	for _, index := range r.indexes {
		if to, ok := r.ports[index]; ok && (r.duty == allCopies || largest > to.mtu) {
			r.outputs = append(r.outputs, to)
		}
	}
	switch {
	case time.Until(r.leaseEnd) <= 0:
		r.tally.add(noLease, count)
	case drop != 0:
		r.tally.add(dropEvent(drop), count)
	case len(r.outputs) == 0:
		r.tally.add(dropEvent(fib.NoReceivers), count)
	default:
		r.finish(a, count)
	}
}

// finish does what the sender left to the hardware, and sends the result.
func (r *relay) finish(a arrival, count int) {
	packet := datagram.Trim(a.packet)
	switch {
	case a.opaque:
		r.tally.add(unsupportedOffload, count)
	case count > 1:
		for i := range count {
			r.replicate(datagram.Unbundle(r.single, packet, a.payloadSize, i))
		}
	case a.partial && !datagram.FinishChecksum(packet, a.sumStart, a.sumOffset):
		r.tally.add(unsupportedOffload, count)
	default:
		r.replicate(packet)
	}
}

func (r *relay) replicate(packet []byte) {
	for _, to := range r.outputs {
		r.tally.add(r.sendCopy(to, packet), 1)
	}
}

// sendCopy returns what became of the copy.
func (r *relay) sendCopy(to output, packet []byte) event {
	pieces := datagram.Fragments(packet, to.mtu)
	switch pieces {
	case 0:
		return tooBig
	case 1:
		if r.socket.send(to, packet) != nil {
			return sendFailed
		}
		return sent
	}
	for i := range pieces {
		if r.socket.send(to, datagram.Fragment(r.piece, packet, to.mtu, i)) != nil {
			return sendFailed
		}
	}
	return fragmented
}
