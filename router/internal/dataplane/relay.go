package dataplane

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

// A relay is the part of either plane that handles packets in this process.
type relay struct {
	// A plane shares these three with its backup.
	outbox *outbox
	hooks  *hooks
	tooBig *tooBigSender

	running sync.WaitGroup
	began   time.Time
	// leaseEnd is a time.Duration since began.
	leaseEnd atomic.Int64

	// mu is held from a batch's receipt until its last copy is sent, so
	// packets stay in order and a change is in effect once it is made. Nobody
	// waits for anything while holding it.
	mu       sync.Mutex
	intakes  []*intake
	sender   *sender
	local    localSender
	ports    map[int]output
	counters counters
	drops    recent.Log[dropKey, losses]
	// arrivedOn is the interface of the packet that is being copied, or zero for one of the engine's.
	arrivedOn int
	// now is when the batch in hand began, and counts from began.
	now time.Duration
	// lastID is the IP ID last given to a datagram that had no use for one.
	lastID uint16
	// frames counts those received and sent, as a measure of work.
	frames int
	// failure is what ended a goroutine.
	failure error

	// Scratch space.
	plan                  plan
	single, edited, piece []byte
}

// An intake is a socket and what is done, under the lock, with its packets.
type intake struct {
	*socket
	handle func(arrival)
	// makesUpcalls leaves packets in the socket while the outbox has no room.
	makesUpcalls bool
	// ignored is set once it is no longer among the intakes.
	ignored atomic.Bool
}

// openRelay makes the relay that delivers a plane's upcalls. For prepare, see openSender.
func openRelay(prepare func(fd int) error) (*relay, error) {
	h, err := watchHooks()
	if err != nil {
		return nil, err
	}
	r, err := newRelay(newOutbox(), h, new(tooBigSender), prepare)
	if err != nil {
		return nil, errors.Join(err, h.Close())
	}
	r.running.Go(r.outbox.deliver)
	return r, nil
}

func newRelay(o *outbox, h *hooks, t *tooBigSender, prepare func(fd int) error) (*relay, error) {
	s, err := openSender(prepare)
	if err != nil {
		return nil, err
	}
	r := &relay{
		outbox: o,
		hooks:  h,
		tooBig: t,
		sender: s,
		began:  time.Now(),
		ports:  make(map[int]output),
		single: make([]byte, maxPacket),
		lastID: uint16(rand.Uint32()), //nolint:gosec // it only has to differ from a predecessor's
		edited: make([]byte, maxPacket),
		piece:  make([]byte, maxPacket),
	}
	s.refused = r.noteRefusal
	return r, nil
}

// start runs a job that ends only by failure, or when it or the plane is closed.
func (r *relay) start(job func() error) {
	r.running.Go(func() {
		err := job()
		r.mu.Lock()
		defer r.mu.Unlock()
		r.failure = cmp.Or(err, r.failure)
	})
}

// listen opens an intake's socket and starts to read it.
func (r *relay) listen(in *intake, protocol uint16, filter []bpf.Instruction) (err error) {
	if in.socket, err = openSocket(protocol, filter); err != nil {
		return err
	}
	r.serve(in)
	return nil
}

// serve starts to read an intake whose socket is open.
func (r *relay) serve(in *intake) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.intakes = append(r.intakes, in)
	r.start(func() error { return r.read(in) })
}

// ignore undoes listen. It does not wait for the socket's reader, which may be waiting for room in the outbox.
func (r *relay) ignore(in *intake) {
	r.mu.Lock()
	defer r.mu.Unlock()
	in.ignored.Store(true)
	r.intakes = slices.DeleteFunc(r.intakes, func(other *intake) bool { return other == in })
	r.start(func() error { return errors.Join(in.file.Close(), in.unmapBuffers()) }) // the first waits for the reader
}

// switchIPv6 starts or ends what both planes do for that family, and what a plane does itself.
func (r *relay) switchIPv6(on bool, own func(on bool) error) error {
	r.hooks.attaching.Lock()
	defer r.hooks.attaching.Unlock()
	if on == r.hooks.ipv6.Load() {
		return nil
	}
	set := func(on bool) error {
		r.hooks.ipv6.Store(on)
		r.hooks.SetIPv6(on)
		return errors.Join(r.tooBig.setOpen(on), own(on))
	}
	err := set(on)
	if err != nil && on {
		return errors.Join(err, set(false))
	}
	return err
}

func (r *relay) Upcalls() <-chan fib.Upcall { return r.outbox.channel }

func (r *relay) setPort(p Port) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ports[p.Index] = output{
		index: p.Index, mtu: p.MTU, mac: p.ethernet(), bridge: p.Bridge, loopback: p.Loopback, joined: p.Joined, enslaved: p.Enslaved, vrf: p.VRF,
		traffic: cmp.Or(r.ports[p.Index].traffic, new(status.LinkTraffic)),
	}
}

func (r *relay) removePort(index int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.ports, index)
}

// Renew is called regularly, so it is also how the owner learns of a failure.
func (r *relay) Renew(d time.Duration) error {
	if r.leaseEnd.Store(int64(time.Since(r.began) + d)); !r.mu.TryLock() {
		return nil // a later call looks for failures
	}
	defer r.mu.Unlock()
	return errors.Join(r.failure, r.countOverflows())
}

// leased reports whether the lease is valid, and if not counts packets as dropped.
func (r *relay) leased(packets int) bool {
	if r.now < time.Duration(r.leaseEnd.Load()) {
		return true
	}
	r.counters.add(noLease, packets)
	return false
}

func (r *relay) counts() (counters, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := r.countOverflows()
	return r.counters, err
}

func (r *relay) countOverflows() (err error) {
	for _, in := range r.intakes {
		err = errors.Join(err, r.countOverflow(in))
	}
	return err
}

func (r *relay) Close() error {
	r.outbox.close()
	return errors.Join(r.hooks.Close(), r.closeSockets(), r.tooBig.setOpen(false))
}

func (r *relay) closeSockets() (err error) {
	for _, in := range r.intakes {
		err = errors.Join(err, in.file.Close())
	}
	r.running.Wait()
	for _, in := range r.intakes {
		err = errors.Join(err, in.unmapBuffers())
	}
	return errors.Join(err, r.sender.byLink.Close(), r.local.close())
}

func (r *relay) read(in *intake) error {
	var err error
	// drain returns false to wait for more packets.
	drain := func(uintptr) (more bool) {
		if in.makesUpcalls {
			r.outbox.awaitRoom()
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		if in.ignored.Load() {
			return true
		}
		more, err = r.step(in)
		return more || err != nil
	}
	for err == nil && !in.ignored.Load() {
		if closed := in.conn.Read(drain); closed != nil && !in.ignored.Load() {
			return fmt.Errorf("waiting for the packet socket: %w", closed)
		}
	}
	return err
}

// step handles one batch, and reports whether there may be more.
func (r *relay) step(in *intake) (bool, error) {
	n, errno := in.receive()
	r.frames += max(1, n)
	switch errno {
	case 0:
		r.now = time.Since(r.began)
		for place := range n {
			in.handle(in.arrival(place))
		}
		r.flush()
	case unix.EAGAIN:
		return false, nil
	case errOpaque:
		r.counters.add(unsupportedOffload, 1)
	case unix.EINTR:
	default:
		return false, fmt.Errorf("reading the packet socket: %w", errno)
	}
	return true, nil
}

func (a arrival) datagrams() int {
	count, _ := datagram.Measure(a.packet, a.payloadSize)
	return count
}

// finish does what the sender left to the hardware, and lends each resulting
// datagram to use.
func (r *relay) finish(a arrival, use func([]byte)) {
	packet := datagram.Trim(a.packet)
	switch count := a.datagrams(); {
	case a.opaque, count > 1 && ipheader.PayloadOf(packet).Protocol != unix.IPPROTO_UDP:
		r.drop(a, unsupportedOffload)
	case count > 1:
		for i := range count {
			use(datagram.Unbundle(r.single, packet, a.payloadSize, i))
		}
	case a.partial && !datagram.FinishChecksum(packet, a.sumStart, a.sumOffset):
		r.drop(a, unsupportedOffload)
	case r.isReassembled(a, packet) && datagram.Refragment(r.single, packet, rand.Uint32(), use): //nolint:gosec // the ID need only differ from others
	default:
		use(packet)
	}
}

// isReassembled reports whether an IPv6 packet is one that br_netfilter has made of fragments. No link would
// take it, and its source, which has fragmented it already, could do nothing about a Packet Too Big.
func (r *relay) isReassembled(a arrival, packet []byte) bool {
	if !ipheader.Is6(packet) {
		return false
	}
	in := r.ports[cmp.Or(r.arrivedOn, a.index)]
	return in.bridge && len(packet) > in.mtu
}

func (r *relay) divert(a arrival) {
	source, group := fib.Addresses(a.packet)
	r.finish(a, func(packet []byte) {
		r.counters.add(diverted, 1)
		r.outbox.put(fib.Upcall{Interface: a.index, Source: source, Group: group, Packet: bytes.Clone(packet), MAC: a.sender, Originated: a.originated})
	})
}
