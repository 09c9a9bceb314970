package dataplane

import (
	"bytes"
	"errors"
	"sync"
	"time"

	"golang.org/x/net/bpf"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

const (
	noticeInterval = 100 * time.Millisecond

	// maxCatchUp is the most frames of a family that Apply receives and sends before it
	// changes the tables, which takes in the order of 100 ms. Those that it left could be lost or
	// repeated. Nor can they follow later, since a neighbour may take over once it hears of the change.
	maxCatchUp = 20_000
)

// userspacePlane runs fib.Table and a breaker over every multicast packet.
type userspacePlane struct {
	*relay
	fallback string
	// Each input has an intake for each family. Those of IPv6 are nil while that is off.
	inputs   []input
	intakes6 []*intake
	// tap is nil in a backup.
	tap *egressTap

	// applying is held to change the table, or to read it without holding up packets.
	applying sync.Mutex

	// The relay's lock guards the rest.
	table   fib.Table
	breaker breaker.Breaker
	// noticed holds the time of each entry's last notice.
	noticed map[fib.Key]time.Time
	indexes []int
	usages  usages
	// charged is the one that has had the latest packet, if the table has not changed since.
	charged struct {
		key   fib.Key
		usage *usage
	}
	matches matches
}

// An input handles the packets of a family that pass its filter.
type input struct {
	handle func(arrival)
	filter func(ipv6 bool) []bpf.Instruction
}

func openUserspace(fallback string) (Plane, error) {
	tap, err := openEgressTap()
	if err != nil {
		return nil, err
	}
	r, err := openRelay(tap.exempt)
	if err != nil {
		return nil, errors.Join(err, tap.file.Close(), tap.unmapBuffers())
	}
	p := newUserspace(r)
	p.fallback, p.tap = fallback, tap
	_, err = p.listenTo(false)
	if r.serve(&intake{socket: tap.socket, handle: p.forwardOriginated, makesUpcalls: true}); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return p, nil
}

func newUserspace(r *relay) *userspacePlane {
	p := &userspacePlane{relay: r, noticed: map[fib.Key]time.Time{}, usages: usages{}}
	p.matches.boundaries, p.table.Matched = make(map[int]boundary), p.matches.note
	p.breaker.Table, p.breaker.Notify = &p.table, r.outbox.put
	p.inputs = []input{{p.forward, func(ipv6 bool) []bpf.Instruction { return ifMulticast(ipv6, bpf.RetConstant{Val: maxFrame}) }}}
	return p
}

// listenTo returns the intakes that it has opened, even after an error.
func (p *userspacePlane) listenTo(ipv6 bool) (opened []*intake, err error) {
	for _, i := range p.inputs {
		in := &intake{handle: i.handle, makesUpcalls: true}
		if err := p.listen(in, frameType(ipv6), i.filter(ipv6)); err != nil {
			return opened, err
		}
		opened = append(opened, in)
	}
	return opened, nil
}

func (p *userspacePlane) SetIPv6(on bool) error { return p.switchIPv6(on, p.listenToIPv6) }

func (p *userspacePlane) listenToIPv6(on bool) (err error) {
	if on && p.intakes6 == nil {
		p.intakes6, err = p.listenTo(true)
	} else if !on {
		for _, in := range p.intakes6 {
			p.ignore(in)
		}
		p.intakes6 = nil
	}
	return err
}

// SetPort removes a dead router's program, which would double every packet
// until its lease ran out.
func (p *userspacePlane) SetPort(port Port) error {
	p.hooks.attaching.Lock()
	defer p.hooks.attaching.Unlock()
	if !p.hooks.standby.Load() {
		if err := tchook.Detach(port.Index); err != nil {
			return port.wrap(err)
		}
	}
	_ = p.hooks.Keep(port.Index) // it only informs
	return port.wrap(errors.Join(p.updatePort(port), p.followPorts()))
}

// updatePort handles the waiting packets before a MAC changes, while own copies among them can still be told by it.
func (p *userspacePlane) updatePort(port Port) (err error) {
	p.mu.Lock()
	if old := p.ports[port.Index].mac; old != nil && !bytes.Equal(old[:], port.MAC) {
		err = p.catchUp()
	}
	if p.mu.Unlock(); err == nil {
		p.setPort(port)
	}
	return err
}

// Activate discards the packets that wait in the socket, which have been forwarded.
func (p *userspacePlane) Activate() (err error) {
	p.hooks.attaching.Lock()
	defer p.hooks.attaching.Unlock()
	for index := range p.ports { // which changes only under that lock
		err = errors.Join(err, tchook.Detach(index))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	err = errors.Join(err, p.catchUp())
	p.hooks.standby.Store(false)
	return err
}

func (p *userspacePlane) Snapshot() (fib.Changes, error) {
	p.applying.Lock()
	defer p.applying.Unlock()
	return p.table.Contents(), nil
}

func (p *userspacePlane) RemovePort(index int) error {
	p.hooks.attaching.Lock()
	defer p.hooks.attaching.Unlock()
	p.removePort(index)
	return errors.Join(p.followPorts(), p.hooks.Release(index))
}

func (p *userspacePlane) Apply(changes fib.Changes) error {
	p.applying.Lock()
	defer p.applying.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.catchUp(); err != nil {
		return err
	}
	p.table.Apply(changes)
	p.charged.usage = nil
	p.breaker.Follow(changes.Trees)
	p.matches.follow(changes.Networks)
	for _, c := range changes.Entries {
		key := fib.Key{Source: c.Key.Source, Group: c.Key.Group.Masked()}
		if delete(p.noticed, key); c.Entry == nil {
			delete(p.usages, key)
		} else {
			p.usages.of(key).changed = time.Since(p.began)
		}
	}
	return nil
}

// catchUp handles the packets that wait in the sockets. Under new tables one of
// them could go down a branch that has already had it by another path.
func (p *userspacePlane) catchUp() error {
	err := p.countOverflows()
	for _, in := range p.intakes {
		start := p.frames
		for more := true; err == nil && more && in.waiting > 0 && (p.hooks.standby.Load() || p.frames-start < maxCatchUp) && !p.outbox.full(); {
			more, err = p.step(in)
		}
	}
	return err
}

func (p *userspacePlane) forward(a arrival) {
	in, ok := p.ports[a.index]
	if !ok || p.hooks.standby.Load() || !datagram.Admit(a.packet, a.ipv6) {
		return
	}
	frame := breaker.Frame{Interface: a.index, MAC: a.sender, Packet: a.packet, SegmentSize: a.payloadSize}
	if in.mac != nil {
		frame.OwnMAC = *in.mac
	}
	if in.loopback {
		if a.originated = a.sender != frame.OwnMAC; !a.originated {
			return
		}
	}
	p.matches.pending = p.matches.pending[:0]
	var v fib.Verdict
	if a.originated {
		v = p.table.ForwardOriginated(a.index, a.packet, p.indexes, &frame.Route)
	} else {
		v = p.table.ForwardRoute(a.index, a.packet, p.indexes, &frame.Route)
	}
	if p.indexes = v.Out; len(v.Out) == 0 && v.Drop == 0 && !v.Diverted {
		p.breaker.Check(p.now, &frame, &v) // for a Hello
		return
	}
	volume := a.volume()
	count := int(volume.Packets)
	p.counters.add(received, count)
	in.traffic.In.Add(volume)
	if !p.leased(count) {
		p.noteLoss(a.packet, count, a.index, noLease)
		return
	}
	if len(v.Out) > 0 && !p.aim(v) {
		v.Out, v.Drop = nil, fib.NoReceivers
	}
	stopped := p.breaker.Check(p.now, &frame, &v)
	if stopped == breaker.Standby {
		p.matches.keepOnly(a.index)
	}
	if stopped != breaker.OwnCopy {
		p.chargeMatches(a, v.Drop != fib.Boundary)
	}
	if v.Notify && stopped != breaker.OwnCopy {
		p.notify(frame.Route.Key, a)
	}
	if stopped == 0 && (v.Drop == 0 || v.Drop == fib.NoReceivers) {
		u := p.chargedUsage(frame.Route.Key)
		if u.Add(volume); !v.Diverted {
			u.at = p.now
		}
	}
	switch {
	case stopped == breaker.OwnCopy:
		p.drop(a, ownCopy)
	case stopped == breaker.Loop:
		p.drop(a, loop)
	case stopped == breaker.Duplicate:
		p.drop(a, duplicate)
	case stopped == breaker.Standby:
		p.counters.add(standby, count) // which is no loss
	case v.Diverted:
		p.divert(a)
	case v.Drop != 0:
		p.drop(a, dropEvent(v.Drop))
	default:
		p.arrivedOn = a.index
		p.finish(a, p.replicate)
		p.arrivedOn = 0
	}
}

func (p *userspacePlane) notify(key fib.Key, a arrival) {
	source, group := fib.Addresses(a.packet)
	if last, ok := p.noticed[key]; !ok || time.Since(last) >= noticeInterval {
		p.noticed[key] = time.Now()
		p.outbox.put(fib.Upcall{Interface: a.index, Source: source, Group: group, Originated: a.originated})
	}
}

func (p *userspacePlane) Status() status.Dataplane {
	return status.Dataplane{Name: nameUserspace, Fallback: p.fallback}
}

func (p *userspacePlane) Counters() ([]status.Counter, error) {
	counts, err := p.counts()
	return counts.report(), err
}

func (p *userspacePlane) Registers() ([]status.Counter, error) { return nil, nil }

func (p *userspacePlane) Ingress() (map[int]status.Ingress, error) { return p.hooks.report(), nil }
