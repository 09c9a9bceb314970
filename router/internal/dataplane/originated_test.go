package dataplane

import "slices"

// sendOriginated sends a few datagrams out of ports, as programs on the router do. They are counted
// before the round goes on, since the userspace forwarder reads them from a socket of their own.
func (r *trial) sendOriginated() {
	r.originating = true
	for range 6 {
		r.chooseFamily()
		on := pick(r, r.links...)
		port, isPort := r.ports[on.Index]
		if !isPort || !r.leased {
			continue
		}
		s := r.datagram(on)
		s.source, s.group = r.source(), r.group()
		var header []byte
		if on.tun == nil {
			header = slices.Concat(s.groupMAC(), port.MAC, s.frameType())
		}
		frame := slices.Concat(header, s.packet())
		must(r.t, r.transmit(on.Index, s.frameType(), frame, offload{}))
		r.frames[on.Index] = append(r.frames[on.Index], frame)
		r.predict(on.Index, header, s.packet(), 0, s)
		awaitCounts(r.t, r.plane, r.counts)
	}
	r.originating = false
}
