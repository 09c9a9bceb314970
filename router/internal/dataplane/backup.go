package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/net/bpf"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// A backup forwards in the daemon what reaches the IP stack without having passed the
// eBPF program, which marks every packet that it sees. So no packet is forwarded by both, and none
// that another program or filter has dropped by either.
type backup struct {
	*userspacePlane
	replica Replica

	// The relay's lock guards these. exposed holds the links on which a packet can miss the program.
	// On any other, one without the mark has only lost it.
	exposed map[int]bool
	missed  map[int]losses
}

// isExposed leaves out XDP, after which a packet meets the program or nothing.
func isExposed(s tchook.State) bool { return s.Hook == "" || hasOthersAhead(s) }

// openBackup starts one with the plane's ports and lease, and no link to serve.
func (p *ebpfPlane) openBackup() error {
	r, err := newRelay(p.outbox, p.hooks, p.tooBig, bindToDaemonDevice)
	if err != nil {
		return err
	}
	s := &backup{userspacePlane: newUserspace(r), exposed: map[int]bool{}, missed: map[int]losses{}}
	s.replica.To, r.began = s.applyUnprotected, p.began
	filter := func(byMark func(start, end, accept uint32) []bpf.Instruction) func(bool) []bpf.Instruction {
		return func(ipv6 bool) []bpf.Instruction {
			start, end := addressesIn(ipv6)
			return ifMulticast(ipv6, byMark(start, end, maxFrame)...)
		}
	}
	s.inputs = []input{{s.forward, filter(p.fast.OnlyUnseen)}, {func(a arrival) { a.originated = true; s.forward(a) }, filter(p.fast.OnlyOriginated)}}
	if _, err = s.listenTo(false); err == nil {
		err = s.listenToIPv6(p.hooks.ipv6.Load())
	}
	if err != nil {
		return errors.Join(err, r.closeSockets())
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	for index, port := range p.ports {
		port.traffic = new(status.LinkTraffic)
		r.ports[index] = port
	}
	p.backup.Store(s)
	r.leaseEnd.CompareAndSwap(0, p.leaseEnd.Load()) // unless Renew has come between
	return nil
}

// applyUnprotected leaves each protected tree one interface. The program and the backup know nothing
// of each other's packets, so each would take the interface that it alone serves for the only one alive.
func (s *backup) applyUnprotected(changes fib.Changes) error {
	changes.Trees = slices.Clone(changes.Trees)
	for i, c := range changes.Trees {
		if t := c.Tree; t != nil && t.OneWay && t.Timeout > 0 {
			changes.Trees[i].Tree = &fib.Tree{OneWay: true, Upstream: cmp.Or(t.Upstream, t.Standby)}
		}
	}
	return s.Apply(changes)
}

func (s *backup) forward(a arrival) {
	if !s.exposed[a.index] {
		return
	}
	before := s.counters[received]
	s.userspacePlane.forward(a)
	if count := s.counters[received] - before; count > 0 {
		old := s.missed[a.index]
		s.missed[a.index] = losses{old.packets + count, time.Now()}
		if time.Since(old.at) > bypassLasts {
			s.hooks.signal()
		}
	}
}

// cover has the backup serve the exposed links. It is opened for the first, and then stays.
func (p *ebpfPlane) cover() (err error) {
	p.covering.Lock()
	defer p.covering.Unlock()
	exposed := p.hooks.where(isExposed)
	if p.backup.Load() == nil && len(exposed) > 0 {
		err = p.openBackup()
	}
	if s := p.backup.Load(); s != nil {
		err = s.serve(exposed, p.fast.Snapshot)
	}
	if err != nil {
		time.AfterFunc(time.Second, p.hooks.signal) // to try again
		return fmt.Errorf("forwarding the packets that miss the eBPF program: %w", err)
	}
	return nil
}

func (s *backup) serve(exposed map[int]bool, tables func() (fib.Changes, error)) error {
	if !s.replica.filled { // which only Fill changes
		if err := s.replica.Fill(tables); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.Copy(s.exposed, exposed)
	err := s.catchUp()
	s.exposed = exposed
	return err
}

func (p *ebpfPlane) Ingress() (map[int]status.Ingress, error) {
	err := p.cover()
	hooks, bypassed := p.hooks.report(), map[int]bool{}
	if s := p.backup.Load(); s != nil {
		s.mu.Lock()
		for index, missed := range s.missed {
			if h, ok := hooks[index]; ok {
				h.Missed, h.Bypassed = missed.packets, s.exposed[index] && time.Since(missed.at) <= bypassLasts
				hooks[index], bypassed[index] = h, h.Bypassed
			} else {
				delete(s.missed, index)
			}
		}
		s.mu.Unlock()
	}
	return hooks, errors.Join(err, p.fast.SetBypassed(bypassed))
}
