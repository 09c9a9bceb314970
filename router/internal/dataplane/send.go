package dataplane

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

// umpLen is the size of the UMP option.
const umpLen = 8

// An output is what a relay knows of a port.
type output struct {
	index, mtu int
	mac        *[6]byte
	bridge     bool
	loopback   bool
	enslaved   bool
	vrf        int
	joined     []netip.Addr
	traffic    *status.LinkTraffic
	// receiver is where a copy is sent, unless it is zero for the group.
	receiver [6]byte
}

// A plan says which copies replicate makes.
type plan struct {
	// upstream gets one that names nextHop, if that is set.
	upstream output
	nextHop  netip.Addr
	// outputs get the packet as it is, or with strip less its UMP option.
	outputs []output
	strip   bool
}

func (r *relay) Send(packet []byte, out []int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !datagram.Whole(packet) {
		r.counters.add(dropEvent(fib.Malformed), 1)
		return
	}
	if r.now = time.Since(r.began); !r.aim(fib.Verdict{Out: out}) || !r.leased(1) {
		return
	}
	packet = datagram.Trim(packet)
	bare := len(fib.WithoutUMP(r.edited, packet))
	for _, to := range r.plan.outputs {
		r.countCopy(packet, r.sendNamed(to, append(r.edited[:0], packet...), bare))
	}
	r.flush()
}

// aim makes the plan for a verdict, and reports whether any port is in it.
func (r *relay) aim(v fib.Verdict) bool {
	r.plan = plan{outputs: r.plan.outputs[:0], strip: v.Strip}
	for i, index := range v.Out {
		switch to, ok := r.ports[index]; {
		case !ok:
		case i == 0 && v.NextHop.IsValid():
			to.receiver = v.MAC
			r.plan.upstream, r.plan.nextHop = to, v.NextHop
		default:
			r.plan.outputs = append(r.plan.outputs, to)
		}
	}
	return len(r.plan.outputs) > 0 || r.plan.nextHop.IsValid()
}

func (r *relay) replicate(packet []byte) {
	if r.plan.nextHop.IsValid() {
		outcome := noRoomForOption
		if named := fib.WithUMP(r.edited, packet, r.plan.nextHop); named != nil {
			outcome = r.sendNamed(r.plan.upstream, named, len(named)-umpLen)
		}
		r.countCopy(packet, outcome)
	}
	if r.plan.strip && len(r.plan.outputs) > 0 {
		packet = fib.WithoutUMP(r.edited, packet)
	}
	for _, to := range r.plan.outputs {
		r.countCopy(packet, r.sendCopy(to, packet))
	}
}

// sendNamed is sendCopy for a packet that would have bare bytes without its UMP
// option. No sender can allow for that option, so DF does not stop a copy that
// only the option makes too big. The packet may be changed.
func (r *relay) sendNamed(to output, packet []byte, bare int) event {
	if len(packet) <= to.mtu || bare > to.mtu || !datagram.ForbidsFragments(packet) {
		return r.sendCopy(to, packet)
	}
	r.lastID = r.lastID%math.MaxUint16 + 1 // never zero, which some stacks take for none
	datagram.AllowFragments(packet, r.lastID)
	if outcome := r.sendCopy(to, packet); outcome != fragmented {
		return outcome
	}
	return fragmentedDespiteDF
}

// sendCopy returns what became of the copy. One that is sent whole only joins a batch,
// and flush corrects its count if it fails.
func (r *relay) sendCopy(to output, packet []byte) event {
	pieces := datagram.Fragments(packet, to.mtu)
	r.frames += pieces
	switch pieces {
	case 0:
		r.tooBig.tell(r.now, packet, to.mtu)
		return tooBig
	case 1:
		if !r.sender.hasRoom(packet) {
			r.flush()
		}
		r.add(to, packet)
		return sent
	}
	r.flush()
	for i := range pieces {
		if r.add(to, datagram.Fragment(r.piece, packet, to.mtu, i)); r.sender.flush() > 0 {
			return sendFailed
		}
	}
	return fragmented
}

// add puts a copy in the batch, and delivers it to the programs that have joined its group on the link.
func (r *relay) add(to output, packet []byte) {
	to.traffic.Out.Add(volumeOf(packet))
	if r.sender.add(to, packet); len(to.joined) == 0 || to.index == r.arrivedOn {
		return
	}
	_, group := fib.Addresses(packet)
	if _, joined := slices.BinarySearchFunc(to.joined, group, netip.Addr.Compare); joined && to.receiver == [6]byte{} {
		r.deliver(to.index, packet)
	}
}

// flush comes before the lock is let go.
func (r *relay) flush() {
	failed := r.sender.flush()
	r.counters.add(sent, -failed)
	r.counters.add(sendFailed, failed)
}
