package dataplane

import (
	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

func volumeOf(packet []byte) status.Volume {
	return status.Volume{Packets: 1, Bytes: uint64(len(packet))}
}

// volume counts each datagram of a bundle with its own headers. It believes a header's length only as far as the frame goes.
func (a arrival) volume() status.Volume {
	const udpHeader = 8
	count, size := a.datagrams(), min(ipheader.Length(a.packet), len(a.packet))
	if count > 1 {
		size += (count - 1) * (ipheader.PayloadOf(a.packet).Start + udpHeader)
	}
	return status.Volume{Packets: uint64(count), Bytes: uint64(size)}
}

// noteRefusal takes back a copy that was counted as it joined a batch.
func (r *relay) noteRefusal(packet []byte, index int) {
	out := &r.ports[index].traffic.Out
	*out = out.Since(volumeOf(packet))
	r.noteLoss(packet, 1, index, sendFailed)
}

// addTraffic adds to the ports that the map has.
func (r *relay) addTraffic(all map[int]status.LinkTraffic) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for index, sum := range all {
		if port, ok := r.ports[index]; ok {
			sum.In.Add(port.traffic.In)
			sum.Out.Add(port.traffic.Out)
			all[index] = sum
		}
	}
}

func (p *userspacePlane) Traffic() (map[int]status.LinkTraffic, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := make(map[int]status.LinkTraffic, len(p.ports))
	for index, port := range p.ports {
		all[index] = *port.traffic
	}
	return all, nil
}

func (p *ebpfPlane) Traffic() (map[int]status.LinkTraffic, error) {
	all, err := p.fast.Traffic()
	p.addTraffic(all)
	if b := p.backup.Load(); b != nil {
		b.addTraffic(all)
	}
	return all, err
}

// eachBatch is kernel.Forwarder.EachUsage for this forwarder, whose packets wait while a batch is read.
func (p *userspacePlane) eachBatch(use func([]kernel.EntryVolume)) {
	batch := make([]kernel.EntryVolume, 0, kernel.ScanBatch)
	p.mu.Lock()
	for key, u := range p.usages {
		if batch = append(batch, kernel.EntryVolume{Key: key, Volume: u.Volume}); len(batch) == kernel.ScanBatch {
			p.mu.Unlock()
			use(batch)
			batch = batch[:0]
			p.mu.Lock()
		}
	}
	p.mu.Unlock()
	use(batch)
}

func visitUsed(batch []kernel.EntryVolume, visit func(fib.Key, status.Volume)) {
	for _, entry := range batch {
		if entry.Packets > 0 {
			visit(entry.Key, entry.Volume)
		}
	}
}

func (p *userspacePlane) EachUsage(visit func(fib.Key, status.Volume)) error {
	p.eachBatch(func(batch []kernel.EntryVolume) { visitUsed(batch, visit) })
	return nil
}

func (p *ebpfPlane) EachUsage(visit func(fib.Key, status.Volume)) error {
	return p.fast.EachUsage(func(batch []kernel.EntryVolume) {
		if b := p.backup.Load(); b != nil {
			b.addUsages(batch)
		}
		visitUsed(batch, visit)
	})
}

func (p *userspacePlane) addUsages(batch []kernel.EntryVolume) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range batch {
		if u := p.usages[batch[i].Key]; u != nil {
			batch[i].Add(u.Volume)
		}
	}
}
