package dataplane

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

// A notice is an upcall without a packet.
type notice struct {
	in            int
	source, group netip.Addr
}

// predict records what becomes of the datagrams that arrived in a packet, after a link header.
func (r *trial) predict(in int, header, packet []byte, payloadSize int, datagrams ...spec) {
	f := breaker.Frame{Interface: in, Packet: bytes.Clone(packet), SegmentSize: payloadSize}
	if !datagram.Admit(f.Packet, datagrams[0].group.Is6()) {
		return
	}
	if header != nil {
		f.MAC, f.OwnMAC = [6]byte(header[6:]), [6]byte(r.ports[in].MAC)
	}
	r.boundary.met = nil
	forward := r.table.ForwardRoute
	if r.originating {
		forward = r.table.ForwardOriginated
	}
	v := forward(in, f.Packet, nil, &f.Route)
	ignored := len(v.Out) == 0 && v.Drop == 0 && !v.Diverted
	if len(v.Out) > 0 && len(r.onlyPorts(slices.Clone(v.Out))) == 0 {
		v.Out, v.Drop = nil, fib.NoReceivers
	}
	var stopped breaker.Drop
	if r.now += breaker.NoticeInterval; r.leased || ignored {
		stopped = r.breaker.Check(r.now, &f, &v)
	}
	if ignored {
		return
	}
	for _, s := range datagrams {
		if len(datagrams) > 1 {
			r.volumes.arrive(in, 1, len(s.packet()))
		} else { // which may be padded, or have a false length
			r.volumes.arrive(in, 1, min(ipheader.Length(f.Packet), len(packet)))
		}
		if f.Route.Raised {
			s.ttl = r.raisedTTL(s, f.Packet, v)
		}
		r.predictDatagram(in, s, v, stopped)
	}
}

func (r *trial) predictDatagram(in int, s spec, v fib.Verdict, stopped breaker.Drop) {
	r.counts["received"]++
	if !r.leased {
		r.counts["no-lease"]++
		return
	}
	if stopped == breaker.OwnCopy {
		r.counts["own-copy"]++
		return
	}
	if stopped == breaker.Standby {
		r.boundary.met = slices.DeleteFunc(r.boundary.met, func(met [2]int) bool { return met[0] != in })
	}
	r.predictMatches(v)
	if v.Notify {
		r.notices[notice{in, s.source, s.group}]++
	}
	switch out := r.onlyPorts(slices.Clone(v.Out)); {
	case stopped == breaker.Loop:
		r.counts["loop"]++
	case stopped == breaker.Duplicate:
		r.counts["duplicate"]++
	case stopped == breaker.Standby:
		r.counts["standby"]++
	case v.Diverted:
		r.counts["diverted"]++
		r.diverted[signed(in, s.group)] = append(r.diverted[signed(in, s.group)], s.packet())
	case v.Drop != 0:
		r.counts[v.Drop.String()]++
	default:
		if v.NextHop.IsValid() && out[0] == v.Out[0] {
			r.predictNamed(s, v)
			out = out[1:]
		}
		if v.Strip && len(out) > 0 {
			r.seen["stripped"] = true
			s = s.optionsOf(fib.WithoutUMP(nil, s.packet()))
		}
		for _, index := range out {
			r.predictCopy(s, s.groupMAC(), index, false)
		}
	}
}

// signed tells the families of an interface apart, since each keeps only its own order.
func signed(index int, group netip.Addr) int {
	if group.Is6() {
		return -index
	}
	return index
}

func (s spec) optionsOf(packet []byte) spec { return s.with(packet[20 : packet[0]&0x0f*4]) }

func (r *trial) predictNamed(s spec, v fib.Verdict) {
	named, receiver := fib.WithUMP(nil, s.packet(), v.NextHop), s.groupMAC()
	if named == nil {
		r.counts["no-room-for-option"]++
		return
	}
	if v.MAC != [6]byte{} {
		r.seen["unicast"], receiver = true, v.MAC[:]
	}
	r.seen[map[bool]string{false: "inserted", true: "rewritten"}[v.Strip]] = true
	r.predictCopy(s.optionsOf(named), receiver, v.Out[0], true)
}

func (r *trial) onlyPorts(indexes []int) []int {
	return slices.DeleteFunc(indexes, func(index int) bool { return r.ports[index].Index == 0 })
}

// predictCopy records one copy, which is excused if DF must yield to its option.
func (r *trial) predictCopy(s spec, receiver []byte, index int, excused bool) {
	cut, excess := "fragmented", len(s.packet())-r.ports[index].MTU
	if excused && s.fragment&0x4000 != 0 && excess > 0 && excess <= 8 {
		cut = "fragmented-despite-df"
		if s.fragment &^= 0x4000; s.fragment == 0 {
			s.id = r.lastID + 1
		}
		r.lastID++
	}
	frames := s.copiesTo(receiver, r.ports[index])
	r.frames[index] = append(r.frames[index], frames...)
	r.volumes.leave(r.ports[index], 1, frames...)
	r.counts[[]string{"too-big", "sent", cut}[min(len(frames), 2)]]++
}

// expectUpcalls reads those of one round. Which notices the rate limit lets
// through depends on the clock, except for each entry's first.
func (r *trial) expectUpcalls() {
	isOpen := func(ipv6 bool) bool { return !r.noticed[roundEnds[ipv6].key()] }
	for len(r.diverted) > 0 || len(r.events.due) > 0 || r.leased && slices.ContainsFunc(r.families, isOpen) {
		u := nextUpcall(r.t, r.plane)
		if u.Event != 0 {
			if !r.events.receive(u) {
				r.t.Fatalf("unexpected notice %+v", u)
			}
			continue
		}
		n := notice{u.Interface, u.Source, u.Group}
		if u.Packet == nil {
			if r.notices[n]--; r.notices[n] < 0 {
				r.t.Fatalf("unexpected notice %v", n)
			}
			key, _ := r.table.Lookup(u.Source, u.Group)
			r.noticed[key] = true
			continue
		}
		due := r.diverted[signed(u.Interface, u.Group)]
		if len(due) == 0 || !bytes.Equal(u.Packet, due[0]) || !bytes.HasPrefix(due[0][map[bool]int{false: 12, true: 8}[u.Group.Is6()]:], append(u.Source.AsSlice(), u.Group.AsSlice()...)) {
			r.t.Fatalf("diverted %v\n%.100x, want the first of\n%.100x", n, u.Packet, due)
		}
		if r.diverted[signed(u.Interface, u.Group)] = due[1:]; len(due) == 1 {
			delete(r.diverted, signed(u.Interface, u.Group))
		}
	}
	for n := range r.notices {
		if key, _ := r.table.Lookup(n.source, n.group); !r.noticed[key] {
			r.t.Fatalf("no notice for %v, though %v arrived", key, n)
		}
	}
}

// An eventLog holds the notices of events that may come, and those that must since no limit applies to them.
type eventLog struct {
	possible map[string]int
	due      map[string]bool
	kinds    map[fib.Event]bool
	// These cover the time since the limits were last sure to be fresh.
	flows      map[string]bool
	interfaces map[[2]int]int
}

func newEventLog() eventLog {
	return eventLog{map[string]int{}, map[string]bool{}, map[fib.Event]bool{}, map[string]bool{}, map[[2]int]int{}}
}

func (l *eventLog) predict(u fib.Upcall) {
	l.possible[fmt.Sprint(u)]++
	if flow := fmt.Sprint(u.Event, u.Interface, u.MAC, u.Source, u.Group); !l.flows[flow] {
		l.flows[flow], l.due[fmt.Sprint(u)] = true, true
	}
	l.interfaces[[2]int{int(u.Event), u.Interface}]++
}

func (l *eventLog) receive(u fib.Upcall) (expected bool) {
	text := fmt.Sprint(u)
	delete(l.due, text)
	l.kinds[u.Event] = true
	l.possible[text]--
	return l.possible[text] >= 0
}

// stayWithinLimit waits, if another round might use up the notices of an interface.
func (l *eventLog) stayWithinLimit() {
	for _, notices := range l.interfaces {
		if notices > breaker.NoticesPerInterface/2 {
			time.Sleep(breaker.NoticeInterval * 3 / 2)
			clear(l.flows)
			clear(l.interfaces)
		}
	}
}
