package dataplane

import (
	"bytes"
	"net/netip"
	"slices"
)

// A notice is an upcall without a packet.
type notice struct {
	in            int
	source, group netip.Addr
}

// predict records what becomes of datagram s, which arrived in packet.
func (r *trial) predict(in int, packet []byte, s spec) {
	v := r.table.Forward(in, bytes.Clone(packet), nil)
	if len(v.Out) == 0 && v.Drop == 0 && !v.Diverted {
		return
	}
	r.counts["received"]++
	if !r.leased {
		r.counts["no-lease"]++
		return
	}
	if v.Notify {
		r.notices[notice{in, s.source, s.group}]++
	}
	switch out := r.onlyPorts(v.Out); {
	case v.Diverted:
		r.counts["diverted"]++
		r.diverted[in] = append(r.diverted[in], s.packet())
	case v.Drop != 0:
		r.counts[v.Drop.String()]++
	case len(out) == 0:
		r.counts["no-receivers"]++
	default:
		r.predictCopies(s, out)
	}
}

func (r *trial) onlyPorts(indexes []int) []int {
	return slices.DeleteFunc(indexes, func(index int) bool { return r.ports[index].Index == 0 })
}

func (r *trial) predictCopies(s spec, out []int) {
	for _, index := range out {
		frames := s.copies(r.ports[index])
		r.frames[index] = append(r.frames[index], frames...)
		r.counts[[]string{"too-big", "sent", "fragmented"}[min(len(frames), 2)]]++
	}
}

// expectUpcalls reads those of one round. Which notices the rate limit lets
// through depends on the clock, except for each entry's first.
func (r *trial) expectUpcalls() {
	for len(r.diverted) > 0 || r.leased && !r.noticed[roundEnd.key()] {
		u := nextUpcall(r.t, r.plane)
		n := notice{u.Interface, u.Source, u.Group}
		if u.Packet == nil {
			if r.notices[n]--; r.notices[n] < 0 {
				r.t.Fatalf("unexpected notice %v", n)
			}
			key, _ := r.table.Lookup(u.Source, u.Group)
			r.noticed[key] = true
			continue
		}
		due := r.diverted[u.Interface]
		if len(due) == 0 || !bytes.Equal(u.Packet, due[0]) || !bytes.Equal(due[0][12:20], append(u.Source.AsSlice(), u.Group.AsSlice()...)) {
			r.t.Fatalf("diverted %v\n%.100x, want the first of\n%.100x", n, u.Packet, due)
		}
		if r.diverted[u.Interface] = due[1:]; len(due) == 1 {
			delete(r.diverted, u.Interface)
		}
	}
	for n := range r.notices {
		if key, _ := r.table.Lookup(n.source, n.group); !r.noticed[key] {
			r.t.Fatalf("no notice for %v, though %v arrived", key, n)
		}
	}
}
